// Tests that random I/O, commands and passes leave a store equal to a model of plain byte arrays.
#include "tests/support/check.h"
#include "tests/support/sandbox.h"
#include "tests/support/workload.h"

namespace vdisk::test {
namespace {

void run_rounds(Workload& workload, FileSystem& files, int rounds) {
  must(workload.open(files));
  for (int round = 0; round < rounds; ++round) {
    for (int step = 0; step < Workload::kRound; ++step) must(workload.step());
    if (round % 3 == 2) {
      workload.close();
      must(workload.open(files));
    }
    CHECK_NOTHROW(must(workload.verify(Crash::kKill)));
  }
  workload.close();
}

TEST_CASE("model: random use of small disks matches byte arrays") {
  for (const uint64_t seed : seeds(12)) {
    CAPTURE(seed);
    SimFileSystem files;
    Workload workload(seed, 200 * kKiB);
    run_rounds(workload, files, 30);
    const blockdev::PassReport done = workload.done();
    CHECK(std::min({done.freed, done.moved, done.deduped, done.defragmented}) > 0);
  }
}

TEST_CASE("model: random use of disks of several map leaves matches byte arrays, on real files") {
  for (const uint64_t seed : seeds(1)) {
    CAPTURE(seed);
    const Sandbox sandbox;
    const auto files = make_posix_file_system();
    Workload workload(seed, 10 * kMiB, sandbox.store);
    run_rounds(workload, *files, 9);
  }
}

}  // namespace
}  // namespace vdisk::test
