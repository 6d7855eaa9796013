// Fuzzes every parser with mutations of a valid input, one for each seed: vdisk_fuzz FIRST [LAST].
#include <fmt/core.h>
#include <sys/resource.h>

#include <array>
#include <cstdlib>

#include "base/bytes.h"
#include "tests/fuzz/parsers.h"
#include "tests/support/models/random.h"

namespace vdisk::test {
namespace {

std::string mutated(std::string bytes, Random& random) {
  constexpr std::array<uint64_t, 8> kEdges{0,        1,          255,       256,
                                           1U << 20, UINT32_MAX, INT64_MAX, UINT64_MAX};
  for (uint64_t left = random.between(1, 3); left > 0 && !bytes.empty(); --left) {
    // Favour the start of the input, where most of its structure is.
    const size_t at =
        random.between(0, std::min<size_t>(bytes.size() - 1, random.percent(50) ? 63 : SIZE_MAX));
    const uint64_t edge = random.pick(kEdges) - random.between(0, 1);
    std::string number;
    if (const uint64_t kind = random.between(0, 9); kind < 4) {
      bytes[at] = static_cast<char>(random.percent(50) ? random.between(0, 3) : random.next());
    } else if (kind < 6) {
      put_varint(number, edge);
      bytes.replace(at, 1, number);
    } else if (kind == 6) {
      number.assign(reinterpret_cast<const char*>(&edge), random.percent(50) ? 4 : 8);
      bytes.replace(at, number.size(), number);
    } else if (kind == 7) {
      bytes.erase(at, random.percent(50) ? random.between(1, 8) : bytes.size());
    } else {
      bytes.insert(at, bytes.substr(random.between(0, bytes.size() - 1), random.between(1, 40)));
    }
  }
  return bytes;
}

int run(uint64_t first, uint64_t last) {
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // Those have their own cap.
  constexpr rlimit kMemory{256 * kMiB, 256 * kMiB};
  if (::setrlimit(RLIMIT_DATA, &kMemory) != 0) return 1;
#endif
  for (const Parser& parser : all_parsers()) {
    fmt::print("{}: ", parser.name);
    std::fflush(stdout);
    if (!parser.parse(parser.sample)) return 1;
    uint64_t accepted = 0;
    for (uint64_t seed = first; seed <= last; ++seed) {
      Random random(seed);
      std::string bytes = mutated(parser.sample, random);
      if (parser.reseal && random.percent(90)) parser.reseal(bytes);
      accepted += parser.parse(bytes) ? 1 : 0;
    }
    fmt::print("{} of {} accepted\n", accepted, last - first + 1);
    // A long run must see both outcomes. If no input is accepted, the mutations do not get past the
    // first check. If all are, the parser checks nothing.
    if (last - first >= 10000 && (accepted == 0 || accepted > last - first)) return 1;
  }
  return 0;
}

}  // namespace
}  // namespace vdisk::test

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): that is a finding.
  if (argc < 2) return 2;
  return vdisk::test::run(std::strtoull(argv[1], nullptr, 10),
                          std::strtoull(argv[argc - 1], nullptr, 10));
}
