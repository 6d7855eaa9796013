#include "nbdplugin/nbdkit_user.h"

#include <absl/strings/numbers.h>
#include <getopt.h>
#include <pwd.h>

#include <array>
#include <fstream>
#include <string>
#include <utility>
#include <vector>

namespace vdisk::nbdplugin {

// NOLINTBEGIN(concurrency-mt-unsafe)
std::optional<uid_t> nbdkit_user() {
  std::vector<std::string> words;
  std::ifstream file("/proc/self/cmdline");
  for (std::string word; std::getline(file, word, '\0');) words.push_back(word);
  std::vector<char*> arguments;
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);

  // nbdkit's other options are listed only if they take a value, since getopt could mistake such a
  // value for -u.
  constexpr const char* kShortOptions = ":D:e:g:i:p:P:t:u:U:";
  const std::array<option, 2> long_options{{{"user", required_argument, nullptr, 'u'}, {}}};
  const int position = std::exchange(optind, 0);
  std::string name;
  for (int found = 0; found != -1;) {
    found = ::getopt_long(static_cast<int>(words.size()), arguments.data(), kShortOptions,
                          long_options.data(), nullptr);
    if (found == 'u') name = optarg;
  }
  optind = position;

  if (name.empty()) return std::nullopt;
  if (const passwd* const entry = ::getpwnam(name.c_str())) return entry->pw_uid;
  uid_t number = 0;
  return absl::SimpleAtoi(name, &number) ? std::optional(number) : std::nullopt;
}
// NOLINTEND(concurrency-mt-unsafe)

}  // namespace vdisk::nbdplugin
