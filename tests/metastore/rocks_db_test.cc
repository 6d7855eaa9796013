// How RocksDB behaves under a limit on open files, on one machine and as a cluster's replica.
#include <atomic>

#include "metastore/cluster/driver.h"
#include "metastore/frsm/wire.h"
#include "tests/support/metastore_fixture.h"
#include "tests/support/process.h"

namespace vdisk::test {
namespace {

// Counts the open files, and refuses more than `limit` of them as the kernel would.
class LimitedFiles final : public FileSystem {
 public:
  std::atomic<int> limit = 1024;
  std::atomic<int> most_open = 0;

  Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) override {
    if (open_ >= limit) {
      return fail_errno(EMFILE, "cannot open " + path);
    }
    auto file = std::make_unique<Counted>(VDISK_TRY(files_.open(path, mode)), open_);
    most_open = std::max<int>(most_open, open_);
    return file;
  }
  Result<FileInfo> info(const std::string& path) override { return files_.info(path); }
  Result<Words> list(const std::string& folder) override { return files_.list(folder); }
  Status make_folder(const std::string& path) override { return files_.make_folder(path); }
  Status sync_folder(const std::string& path) override { return files_.sync_folder(path); }
  Status rename(const std::string& from, const std::string& to) override {
    return files_.rename(from, to);
  }
  Status remove(const std::string& path) override { return files_.remove(path); }
  Result<FileSystemSpace> space(const std::string& folder) override { return files_.space(folder); }

 private:
  class Counted final : public File {
   public:
    Counted(std::unique_ptr<File> file, std::atomic<int>& open)
        : file_(std::move(file)), open_(open) {
      ++open_;
    }
    Counted(const Counted&) = delete;
    ~Counted() override { --open_; }

    Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
      return file_->read_parts(offset, parts);
    }
    Status write_parts(uint64_t offset, std::span<const iovec> parts) override {
      return file_->write_parts(offset, parts);
    }
    Status sync() override { return file_->sync(); }
    Status truncate(uint64_t size) override { return file_->truncate(size); }
    Result<uint64_t> size() override { return file_->size(); }

   private:
    const std::unique_ptr<File> file_;
    std::atomic<int>& open_;
  };

  SimFileSystem files_;
  std::atomic<int> open_ = 0;
};

const metastore::Options kSmallMemtables{
    .create = true, .memtable_bytes = 64 * kKiB, .open_tables = 40};

Result<metastore::Version> create_large_key(metastore::Store& store, int number) {
  return store.apply(
      metastore::Mutation::create(fmt::format("{:06}", number), std::string(70 * kKiB, 'v')));
}

TEST_CASE("metastore: a shortage of descriptors passes, and loses nothing") {
  LimitedFiles files;
  const auto store = must(metastore::open_local_store(files, "/meta", kSmallMemtables));
  int stored = 0;
  while (stored < 3) must(create_large_key(*store, stored++));
  files.limit = 0;
  while (stored < 100 && create_large_key(*store, stored)) ++stored;
  CHECK(store->health().is(Code::kExhausted));
  CHECK(must(store->read(fmt::format("{:06}", stored - 1))));

  files.limit = 1024;
  wait_until("it takes changes again", [&] { return create_large_key(*store, 1000).has_value(); });
  must(store->health());
  for (int key = 0; key < stored; ++key) CHECK(must(store->read(fmt::format("{:06}", key))));
}

TEST_CASE("metastore: it keeps few files open, however many tables it has") {
  LimitedFiles files;
  const auto store = must(metastore::open_local_store(files, "/meta", kSmallMemtables));
  constexpr int kKeys = 300;
  for (int key = 0; key < kKeys; ++key) must(create_large_key(*store, key));
  REQUIRE(must(files.list("/meta")).size() > 100);
  CHECK(must(store->scan("", "", kKeys)).size() == kKeys);
  CHECK(files.most_open <= 56);
}

TEST_CASE("metastore: a shortage of descriptors does not retire a cluster's replica") {
  namespace frsm = metastore::frsm;
  LimitedFiles files;
  const auto db = must(metastore::ReplicaDb::open(files, "/meta", kSmallMemtables));
  const NodeId node{1};
  frsm::Layout layout = frsm::Layout::first({1}, {node, "n", "", "127.0.0.1:1", {1}}, 32);
  must(db->format(node, layout));
  const auto saved = must(db->begin_incarnation(node));
  const frsm::Peer self{node, saved.incarnation};
  metastore::CopyCheck check(self, saved.version, {}, metastore::CopyCheck::State::kCurrent);
  std::atomic<int> done = 0;
  std::atomic<bool> is_short = false;
  metastore::Driver driver({self, {}, layout, saved.ranges, 1}, db.get(), check, {},
                           [&](std::string_view) { is_short = true; }, {[] {}, [] {}});
  int asked = 0;
  const auto create = [&] {
    driver.step([&](frsm::Engine& engine) {
      engine.requester().submit(
          metastore::Mutation::create(std::to_string(asked++), std::string(70 * kKiB, 'v')),
          [&](const frsm::Reply& reply) { done += reply.code == frsm::ReplyCode::kDone ? 1 : 0; });
    });
  };
  create();
  wait_until("it stores a key", [&] { return done == 1; });

  files.limit = 0;
  wait_until("a commit fails", [&] {
    if (done == asked) create();
    return is_short.load();
  });
  files.limit = 1024;
  must(driver.replica_health());
  const int before = done;
  create();
  wait_until("it stores keys again", [&] { return done > before; });
  must(driver.replica_health());
}

}  // namespace
}  // namespace vdisk::test
