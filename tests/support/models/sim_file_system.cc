#include "tests/support/models/sim_file_system.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <map>

#include "base/bytes.h"

namespace vdisk::test {

struct SimFileSystem::Inode {
  // Whole sectors as they were after a write; with no bytes, a truncation to `offset`.
  struct DataChange {
    uint64_t offset;
    std::string bytes;
  };
  // Removes one name, adds one, or both.
  struct NameChange {
    std::string removed;
    std::string added;
    std::shared_ptr<Inode> inode;
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  bool is_folder = false;
  std::string cached;
  std::string stored;
  std::vector<DataChange> data_changes;
  size_t data_changes_settled = 0;  // How many changes syncs have removed from that list.
  Names cached_names;
  Names stored_names;
  std::vector<NameChange> name_changes;
};

namespace {

using Inode = SimFileSystem::Inode;
constexpr uint64_t kSector = 512;

std::string name_of(const std::string& path) { return path.substr(path.rfind('/') + 1); }

void put(std::string& content, uint64_t offset, std::string_view bytes) {
  content.resize(std::max(content.size(), offset + bytes.size()));
  bytes.copy(&content[offset], bytes.size());
}

void apply_change(Inode::Names& names, const Inode::NameChange& change) {
  names.erase(change.removed);
  if (change.inode) names[change.added] = change.inode;
}

void change_name(Inode& folder, Inode::NameChange change) {
  apply_change(folder.cached_names, change);
  folder.name_changes.push_back(std::move(change));
}

void truncate_inode(Inode& file, uint64_t size) {
  file.cached.resize(size);
  file.data_changes.push_back({size, {}});
}

// Sectors survive one by one, and a file may grow without getting them.
void store_some(std::span<const Inode::DataChange> changes, std::string& content, Random& random,
                uint64_t percent) {
  for (const auto& [offset, bytes] : changes) {
    const bool sized = random.percent(percent);
    if (bytes.empty() && sized) content.resize(offset);
    for (uint64_t at = 0; at < bytes.size(); at += kSector) {
      if (random.percent(percent))
        put(content, offset + at, std::string_view(bytes).substr(at, kSector));
    }
    if (sized) content.resize(std::max(content.size(), offset + bytes.size()));
  }
}

std::shared_ptr<Inode> survivor(const Inode& inode, Random& random, uint64_t percent) {
  auto left = std::make_shared<Inode>();
  left->is_folder = inode.is_folder;
  left->stored = inode.stored;
  store_some(inode.data_changes, left->stored, random, percent);
  if (percent < 100 && left->stored.size() > inode.stored.size() && random.percent(20)) {
    left->stored.resize(random.between(inode.stored.size(), left->stored.size()));
  }
  left->cached = left->stored;
  left->stored_names = inode.stored_names;
  for (const auto& change : inode.name_changes) {
    if (random.percent(percent)) apply_change(left->stored_names, change);
  }
  for (auto& [name, child] : left->stored_names) child = survivor(*child, random, percent);
  left->cached_names = left->stored_names;
  return left;
}

using Copies = std::map<const Inode*, std::shared_ptr<Inode>>;

std::shared_ptr<Inode> deep_copy(const std::shared_ptr<Inode>& inode, Copies& copies) {
  if (!inode) return nullptr;
  std::shared_ptr<Inode>& copy = copies[inode.get()];
  if (copy) return copy;
  copy = std::make_shared<Inode>(*inode);
  for (auto& [name, child] : copy->cached_names) child = deep_copy(child, copies);
  for (auto& [name, child] : copy->stored_names) child = deep_copy(child, copies);
  for (auto& change : copy->name_changes) change.inode = deep_copy(change.inode, copies);
  return copy;
}

}  // namespace

class SimFileSystem::SimFile final : public File {
 public:
  SimFile(SimFileSystem& owner, std::shared_ptr<Inode> inode, std::string path)
      : owner_(owner), inode_(std::move(inode)), path_(std::move(path)) {}

  Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
    VDISK_TRY(owner_.allow(Call::kRead, path_));
    const size_t wanted = size_of(parts);
    if (const auto hook = owner_.hooks().before_read; hook && !hook(path_, offset, wanted)) {
      return fail_errno(EIO, "cannot read " + path_);
    }
    const std::lock_guard lock(owner_.mutex_);
    size_t done = 0;
    for (const iovec& part : parts) {
      if (offset + done >= inode_->cached.size()) break;
      done += inode_->cached.copy(static_cast<char*>(part.iov_base), part.iov_len, offset + done);
    }
    return done;
  }

  // Whether a read finds its pages cached depends only on its offset, so that a seed replays. A
  // read that misses gets rubbish in its buffers, which the interface allows.
  void read_cached(std::span<Read> reads) override {
    VDISK_CHECK(reads.size() <= kMostReads);
    for (Read& read : reads) {
      const bool is_cached = read.offset / kPage % 4 != 3;
      read.is_done =
          is_cached && read_parts(read.offset, read.parts).value_or(0) == size_of(read.parts);
      if (read.is_done) {
        ++owner_.cached_reads_;
        continue;
      }
      for (const iovec& part : read.parts) std::memset(part.iov_base, '!', part.iov_len);
    }
  }

  Status write_parts(uint64_t offset, std::span<const iovec> parts) override {
    ++writers_;
    Status written = write_any(offset, parts);
    --writers_;
    return written;
  }

  // Asserts that the write is aligned, and that no other write to this open file overlaps it in
  // time. A power cut can tear it like any other write, since the drive has a cache too.
  Status write_direct(uint64_t offset, std::span<const iovec> parts) override {
    VDISK_CHECK(offset % kPage == 0 && size_of(parts) % kPage == 0);
    VDISK_CHECK(++writers_ == 1);
    ++owner_.direct_writes_;
    Status written = write_any(offset, parts);
    VDISK_CHECK(--writers_ == 0);
    return written;
  }

  Status sync() override { return owner_.sync(*inode_, path_); }

  void drop_cached(uint64_t offset, uint64_t length) override {
    if (owner_.honours_drops && offset == 0 && length == 0) owner_.evict(path_);
  }

  Status truncate(uint64_t size) override {
    VDISK_TRY(owner_.allow(Call::kChange, path_));
    const std::lock_guard lock(owner_.mutex_);
    truncate_inode(*inode_, size);
    return {};
  }

  Result<uint64_t> size() override {
    const std::lock_guard lock(owner_.mutex_);
    return inode_->cached.size();
  }

 private:
  Status write_any(uint64_t offset, std::span<const iovec> parts) {
    VDISK_TRY(owner_.allow(Call::kChange, path_));
    std::string bytes;
    for (const iovec& part : parts) bytes.append(static_cast<char*>(part.iov_base), part.iov_len);
    const size_t wanted = bytes.size();
    if (const auto hook = owner_.hooks().before_write) bytes.resize(hook(path_, wanted));
    if (!bytes.empty()) {
      const std::lock_guard lock(owner_.mutex_);
      put(inode_->cached, offset, bytes);
      const uint64_t from = offset / kSector * kSector;
      const uint64_t to = (offset + bytes.size() + kSector - 1) / kSector * kSector;
      inode_->data_changes.push_back({from, inode_->cached.substr(from, to - from)});
    }
    if (bytes.size() < wanted) return fail_errno(ENOSPC, "cannot write " + path_);
    return {};
  }

  SimFileSystem& owner_;
  const std::shared_ptr<Inode> inode_;
  const std::string path_;
  std::atomic<int> writers_ = 0;
};

SimFileSystem::SimFileSystem() : root_(std::make_shared<Inode>()) { root_->is_folder = true; }

void SimFileSystem::set_hooks(Hooks hooks) {
  const std::lock_guard lock(mutex_);
  hooks_ = std::move(hooks);
  may_refuse_ = hooks_.refuse != nullptr;
}

SimFileSystem::Hooks SimFileSystem::hooks() const {
  const std::lock_guard lock(mutex_);
  return hooks_;
}

Status SimFileSystem::allow(Call call, const std::string& path) const {
  if (!may_refuse_) return {};
  const auto hook = hooks().refuse;
  const int number = hook ? hook(call, path) : 0;
  return number == 0 ? Status() : fail_errno(number, "cannot use " + path);
}

std::unique_ptr<SimFileSystem> SimFileSystem::after_kill() const {
  const std::lock_guard lock(mutex_);
  auto after = std::make_unique<SimFileSystem>();
  Copies copies;
  after->root_ = deep_copy(root_, copies);
  return after;
}

std::unique_ptr<SimFileSystem> SimFileSystem::after_power_cut(Random& random,
                                                              uint64_t percent) const {
  const std::lock_guard lock(mutex_);
  auto after = std::make_unique<SimFileSystem>();
  after->root_ = survivor(*root_, random, percent);
  return after;
}

Result<std::shared_ptr<Inode>> SimFileSystem::find(const std::string& path) const {
  if (path == "/") return root_;
  auto folder = VDISK_TRY(find(parent_of(path)));
  if (path.ends_with('/')) return folder;
  const auto found = folder->cached_names.find(name_of(path));
  if (found == folder->cached_names.end()) return fail_errno(ENOENT, path);
  return found->second;
}

void SimFileSystem::evict(const std::string& path) {
  const std::lock_guard lock(mutex_);
  Inode& inode = **find(path);
  inode.cached = inode.stored;
  store_some(inode.data_changes, inode.cached, random_, 100);
}

// A sync covers only the writes that came before it began.
Status SimFileSystem::sync(Inode& inode, const std::string& path) {
  std::unique_lock lock(mutex_);
  const size_t covered = inode.data_changes_settled + inode.data_changes.size();
  const auto hook = hooks_.before_sync;
  lock.unlock();
  const SyncFate fate = hook ? hook(path) : SyncFate::kWorks;
  if (fate == SyncFate::kIgnored) return {};
  lock.lock();
  const size_t count = covered - std::min(covered, inode.data_changes_settled);
  store_some(std::span(inode.data_changes).first(count), inode.stored, random_,
             fate == SyncFate::kWorks ? 100 : random_.between(0, 2) * 50);
  inode.data_changes.erase(inode.data_changes.begin(),
                           inode.data_changes.begin() + static_cast<ptrdiff_t>(count));
  inode.data_changes_settled += count;
  if (fate == SyncFate::kFails) return fail_errno(EIO, "cannot sync " + path);
  if (fate == SyncFate::kNoSpace) return fail_errno(ENOSPC, "cannot sync " + path);
  inode.stored_names = inode.cached_names;
  inode.name_changes.clear();
  return {};
}

Result<std::unique_ptr<File>> SimFileSystem::open(const std::string& path, OpenMode mode) {
  VDISK_TRY(allow(Call::kOpen, path));
  if (mode != OpenMode::kRead) VDISK_TRY(allow(Call::kChange, path));
  const std::lock_guard lock(mutex_);
  auto found = find(path);
  if (found && mode == OpenMode::kCreateNew) return fail_errno(EEXIST, path);
  if (found && mode == OpenMode::kOverwrite) truncate_inode(**found, 0);
  if (!found && (mode == OpenMode::kCreateNew || mode == OpenMode::kOverwrite)) {
    const auto folder = VDISK_TRY(find(parent_of(path)));
    change_name(*folder, {"", name_of(path), std::make_shared<Inode>()});
  }
  auto inode = VDISK_TRY(find(path));
  return std::make_unique<SimFile>(*this, std::move(inode), path);
}

Result<FileInfo> SimFileSystem::info(const std::string& path) {
  const std::lock_guard lock(mutex_);
  const auto inode = VDISK_TRY(find(path));
  return FileInfo{inode->is_folder, inode->cached.size()};
}

Result<std::vector<std::string>> SimFileSystem::list(const std::string& folder) {
  const std::lock_guard lock(mutex_);
  const auto inode = VDISK_TRY(find(folder));
  std::vector<std::string> names;
  for (const auto& [name, child] : inode->cached_names) names.push_back(name);
  return names;
}

Status SimFileSystem::make_folder(const std::string& path) {
  const std::lock_guard lock(mutex_);
  if (find(path)) return {};
  const auto parent = VDISK_TRY(find(parent_of(path)));
  const auto made = std::make_shared<Inode>();
  made->is_folder = true;
  change_name(*parent, {"", name_of(path), made});
  return {};
}

Status SimFileSystem::sync_folder(const std::string& path) {
  std::unique_lock lock(mutex_);
  const auto folder = VDISK_TRY(find(path));
  lock.unlock();
  return sync(*folder, path);
}

Status SimFileSystem::rename(const std::string& from, const std::string& to) {
  VDISK_CHECK(parent_of(from) == parent_of(to));
  const std::lock_guard lock(mutex_);
  const auto inode = VDISK_TRY(find(from));
  change_name(**find(parent_of(from)), {name_of(from), name_of(to), inode});
  return {};
}

Status SimFileSystem::remove(const std::string& path) {
  VDISK_TRY(allow(Call::kChange, path));
  const std::lock_guard lock(mutex_);
  if (!VDISK_TRY(find(path))->cached_names.empty()) return fail_errno(ENOTEMPTY, path);
  change_name(**find(parent_of(path)), {name_of(path), "", nullptr});
  return {};
}

Result<FileSystemSpace> SimFileSystem::space(const std::string& /*folder*/) {
  const auto hook = hooks().space;
  return hook ? hook() : FileSystemSpace{kTiB, kTiB};
}

Status SimFileSystem::check_writable(const std::string& folder) {
  VDISK_TRY(info(folder));
  return allow(Call::kChange, folder);
}

void flip_byte(FileSystem& files, const std::string& path, uint64_t offset) {
  const auto file = files.open(path, OpenMode::kWrite);
  std::array<char, 1> byte{};
  VDISK_CHECK(file && (*file)->read(offset, byte).value_or(0) == 1);
  byte[0] = static_cast<char>(~byte[0]);
  VDISK_CHECK((*file)->write(offset, {byte.data(), 1}) && (*file)->sync());
}

}  // namespace vdisk::test
