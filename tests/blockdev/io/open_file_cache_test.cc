// The cache of open extent groups.
#include "blockdev/io/open_file_cache.h"

#include "tests/support/check.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

TEST_CASE("open files: the cache takes a quarter of the descriptors, up to 10 TiB of groups") {
  CHECK(blockdev::open_group_limit({}, 1024) == 256);
  CHECK(blockdev::open_group_limit({}, 524288) > 82000);
}

TEST_CASE("open files: a group that has been closed is read again without its header") {
  OneDisk store(kMiB);
  const std::string content = Random(1).bytes(kMiB);
  must(store.disk->write(0, content));
  REQUIRE(store.group_paths().size() > 2 * store.options.blockdev.open_groups);
  REQUIRE((must(read_whole(*store.disk)) == content));
  size_t opens = 0;
  size_t headers = 0;
  SimFileSystem::Hooks hooks;
  hooks.refuse = [&](SimFileSystem::Call call, const std::string& path) {
    if (call == SimFileSystem::Call::kOpen && contains(path, "/groups/")) ++opens;
    return 0;
  };
  hooks.before_read = [&](const std::string& path, uint64_t offset, size_t) {
    if (offset == 0 && contains(path, "/groups/")) ++headers;
    return true;
  };
  store.files->set_hooks(hooks);
  CHECK((must(read_whole(*store.disk)) == content));
  store.files->set_hooks({});
  CHECK(opens > 0);
  CHECK(headers == 0);
}

TEST_CASE("open files: one that is removed while it is being opened is not kept") {
  OneDisk store(kMiB);
  const extentstore::Drive& drive = *store.node->deployment().drives().all().front();
  blockdev::OpenFileCache<GroupId, int> cache(store.options.blockdev);
  const uint64_t generation = cache.generation();
  cache.forget({1});
  cache.put({1}, std::make_shared<int>(), drive, generation);
  CHECK(cache.get({1}) == nullptr);
  cache.put({2}, std::make_shared<int>(), drive, cache.generation());
  CHECK(cache.get({2}) != nullptr);
  cache.close_on(drive);
  CHECK(cache.get({2}) == nullptr);
}

}  // namespace
}  // namespace vdisk::test
