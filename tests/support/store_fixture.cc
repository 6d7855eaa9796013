#include "tests/support/store_fixture.h"

#include "tests/support/check.h"

namespace vdisk::test {

node::Options small_options() {
  node::Options options;
  options.map_cache_bytes = 4 * kKiB;
  options.blockdev.group_records = 24;
  options.blockdev.checkpoint_records = 20;
  options.blockdev.idle_ticks = 2;
  options.blockdev.checkpoint_threads = 0;
  options.blockdev.open_groups = 3;
  options.blockdev.drive_timeout = {};
  options.blockdev.garbage_slack = 64 * kKiB;
  options.keep_reserve = false;
  options.blockdev.scattered_jumps = 4;
  options.blockdev.disks_at_once = 1;
  return options;
}

Result<std::unique_ptr<node::Node>> open_node(FileSystem& files, const node::Options& options,
                                              const std::string& folder) {
  node::Options creating = options;
  creating.create = true;
  return node::Node::open(files, Clock::system(), folder, creating);
}

Result<std::string> read_bytes(blockdev::Device& device, uint64_t offset, uint64_t length) {
  std::string bytes(length, '?');
  VDISK_TRY(device.read(offset, bytes));
  return bytes;
}

Result<std::string> read_whole(blockdev::Device& device) {
  std::string bytes = VDISK_TRY(read_bytes(device, 0, device.size()));
  for (uint64_t done = 0; done < bytes.size();) {
    const auto ranges = VDISK_TRY(device.ranges(done, bytes.size() - done));
    for (const auto& [offset, length, data] : ranges) {
      if (offset != done || length == 0 || length > bytes.size() - done ||
          (!data && !all_zero(std::string_view(bytes).substr(offset, length)))) {
        return fail(Code::kCorrupt, "the range at {} is wrong", offset);
      }
      done += length;
    }
  }
  return bytes;
}

Result<Contents> read_contents(node::Node& node) {
  Contents contents;
  const auto disks = VDISK_TRY(node.disks().reports.list());
  for (const blockdev::Info& disk : disks) {
    contents[disk.name];
    for (const blockdev::Info& snapshot : disk.snapshots) contents[snapshot.name];
  }
  for (auto& [ref, bytes] : contents) {
    const auto device = VDISK_TRY(node.disks().access.attach(ref));
    bytes = VDISK_TRY(read_whole(*device));
  }
  return contents;
}

OneDisk::OneDisk(uint64_t size, node::Options with)
    : options(std::move(with)), node(must(open_node(*files, options))) {
  must(node->disks().commands.create("d", size));
  disk = must(node->disks().access.attach("d"));
}

void OneDisk::restart_on(std::unique_ptr<SimFileSystem> after) {
  files->set_hooks({});
  disk.reset();
  node.reset();
  files = std::move(after);
  node = must(open_node(*files, options));
  disk = must(node->disks().access.attach("d"));
}

std::vector<std::string> OneDisk::group_paths() const {
  const std::string folder = std::string(kSimStore) + "/drive/groups";
  auto paths = must(files->list(folder));
  for (std::string& path : paths) path.insert(0, folder + "/");
  return paths;
}

size_t OneDisk::count_keys(std::string_view prefix) const {
  return must(node->maps().store.scan(prefix, "", SIZE_MAX)).size();
}

}  // namespace vdisk::test
