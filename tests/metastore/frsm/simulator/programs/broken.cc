// See broken.cmake.
#include <cstdlib>
#include <string_view>

bool is_broken(const char* name) {
  static const char* const chosen = std::getenv("BROKEN");  // NOLINT(concurrency-mt-unsafe)
  return chosen != nullptr && std::string_view(chosen) == name;
}
