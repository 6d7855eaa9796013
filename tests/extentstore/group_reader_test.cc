// Tests the group reader on real files, since only those are read in batches through io_uring.
#include "extentstore/group_reader.h"

#include <fcntl.h>
#include <linux/io_uring.h>
#include <sys/syscall.h>

#include "extentstore/group_writer.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

using extentstore::RecordRun;

// Asks the kernel itself, and not the code under test.
bool can_read_in_batches(const std::string& path) {
  io_uring_params parameters{};
  const UniqueFd ring(static_cast<int>(::syscall(SYS_io_uring_setup, 1, &parameters)));
  const OpenFile file(path, O_RDONLY);
  char byte = 0;
  const iovec part{&byte, 1};
  return ring && errno_of(::preadv2(file.fd(), &part, 1, 0, RWF_NOWAIT)) != EOPNOTSUPP;
}

TEST_CASE_METHOD(Sandbox, "group reader: a batch gives sound blocks, and leaves all others") {
  constexpr uint64_t kRecords = 400;
  constexpr uint64_t kDamaged = 77;
  Random random(1);
  const auto files = make_posix_file_system();
  const auto open = [&](OpenMode mode) {
    return extentstore::GroupFile{{}, path("group"), must(files->open(path("group"), mode))};
  };
  const std::string data = random.bytes(kRecords * kBlockSize);
  std::vector<extentstore::NewRecord> records;
  records.reserve(kRecords);
  for (uint64_t i = 0; i < kRecords; ++i)
    records.push_back(extentstore::NewRecord::data(i, &data[i * kBlockSize]));
  extentstore::GroupWriter writer(open(OpenMode::kCreateNew), {});
  must(writer.append(records, extentstore::Caching::kKeep));
  const extentstore::GroupFile group = open(OpenMode::kWrite);
  must(group.file->write(extentstore::offset_of({kDamaged}) + 1000, "damage"));
  must(group.file->truncate(extentstore::offset_of({kRecords}) - 1));
  must(group.file->sync());

  size_t batched = 0;
  size_t all = 0;
  for (int round = 0; round < 40; ++round) {
    if (round % 10 == 9) group.file->drop_all_cached();
    std::string read(data.size(), '\0');
    std::vector<RecordRun> runs;
    for (uint64_t at = 0, count = 0; at < kRecords; at += count) {
      count = std::min(kRecords - at, random.between(1, random.between(0, 30) == 0 ? 100 : 3));
      runs.push_back({{at}, std::span(read).subspan(at * kBlockSize, count * kBlockSize)});
    }
    const std::vector<RecordRun> left = extentstore::read_cached(group, runs);
    all += runs.size();
    for (const RecordRun& run : runs) {
      const uint64_t first = run.first.value;
      const uint64_t end = first + run.blocks.size() / kBlockSize;
      CAPTURE(round, first, end);
      const bool is_left = std::ranges::count(left, run.first, &RecordRun::first) == 1;
      const bool is_sound = end < kRecords && (kDamaged < first || kDamaged >= end);
      REQUIRE((is_sound || is_left));
      if (!is_left) ++batched;
      const bool is_given = !is_left || read_records(group, run.first, run.blocks);
      REQUIRE(is_given == is_sound);
      const std::string_view bytes(run.blocks.data(), run.blocks.size());
      REQUIRE((!is_given || bytes == data.substr(first * kBlockSize, bytes.size())));
    }
  }
  // Whatever a batch leaves is read singly, so the checks above hold even if batches do nothing.
  if (available_or_skip(can_read_in_batches(path("group")),
                        "io_uring, on a file system that reads without waiting"))
    CHECK(batched > all / 2);
}

}  // namespace
}  // namespace vdisk::test
