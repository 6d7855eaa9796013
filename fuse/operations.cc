// libfuse's callbacks. Those about names and attributes go to the Folder. Each open file has a
// blockdev::Device (blockdev/io/device.h), and its I/O is a call on that device:
//
//   system call                   callback   call on the device
//   read                          read       read
//   write                         write      write, which outlives a process but not a power cut
//   write with O_SYNC or O_DSYNC  write      write, and then flush before the reply (like FUA)
//   fsync, fdatasync              fsync      flush, which makes the disk's completed writes durable
//   fallocate                     fallocate  zero
//
// open() gets the device from node::Link::attach (node/control/link.h). If another process, such as
// the server, holds the store, that device forwards each call to it (node/control/data_client.cc).
// The process that holds the store attaches with blockdev::DiskAccess::attach. From there a request
// takes the same way as one from NBD (see nbdplugin/plugin.cc) to blockdev/io/disk.h.
//
// Whatever could destroy a disk is refused: only the vdisk command deletes, replaces or shrinks
// one.
#include "fuse/operations.h"

#include <fcntl.h>
#include <linux/falloc.h>

#include <cerrno>

namespace vdisk::fuse {
namespace {

using blockdev::Device;
using Entries = std::vector<FolderEntry>;

MountState& mount_state(fuse_req_t request) {
  return *static_cast<MountState*>(fuse_req_userdata(request));
}

// The handle of an open file is its Device, and that of the open folder is its Entries.
template <typename T>
T* handle_of(const fuse_file_info* file) {
  return reinterpret_cast<T*>(file->fh);  // NOLINT(performance-no-int-to-ptr)
}

int errno_of(Code code) {
  switch (code) {
    case Code::kNotFound:
      return ENOENT;
    case Code::kNoSpace:
      return ENOSPC;
    case Code::kReadOnly:
      return EROFS;
    case Code::kRefused:
      return EPERM;
    case Code::kInvalid:
      return EFBIG;  // The only argument that the store can find invalid is a size.
    case Code::kExhausted:
      return ENOMEM;
    default:
      return EIO;
  }
}

// Returns whether `result` is a success. If it is not, this also replies to `request` with the
// error, and the caller must not reply again.
template <typename T>
bool succeeded(fuse_req_t request, const Result<T>& result) {
  if (result) return true;
  const int number = errno_of(result.error().code);
  if (number == EIO || number == ENOSPC || number == ENOMEM)
    mount_state(request).log(result.error().message);
  fuse_reply_err(request, number);
  return false;
}

void reply_status(fuse_req_t request, const Status& status) {
  if (succeeded(request, status)) fuse_reply_err(request, 0);
}

void init(void* /*mount_state*/, fuse_conn_info* connection) {
  connection->max_background = 64;
  connection->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ);
}

void lookup(fuse_req_t request, fuse_ino_t /*parent*/, const char* name) {
  Folder& folder = mount_state(request).folder;
  const auto attributes = folder.look_up(name);
  if (!succeeded(request, attributes)) return;
  const fuse_entry_param entry{attributes->st_ino, 0, *attributes, 0, 0};
  if (fuse_reply_entry(request, &entry) != 0) folder.inodes().forget(entry.ino, 1);
}

void forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups) {
  mount_state(request).folder.inodes().forget(inode, lookups);
  fuse_reply_none(request);
}

void getattr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*file*/) {
  const auto attributes = mount_state(request).folder.attributes(inode);
  if (succeeded(request, attributes)) fuse_reply_attr(request, &*attributes, 0);
}

// A new size grows the disk. New times are accepted and ignored, since truncate and touch set them.
void setattr(fuse_req_t request, fuse_ino_t inode, Attributes* wanted, int fields,
             fuse_file_info* file) {
  if ((fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) != 0) {
    fuse_reply_err(request, EPERM);
  } else if ((fields & FUSE_SET_ATTR_SIZE) == 0 ||
             succeeded(request, mount_state(request).folder.grow(inode, wanted->st_size))) {
    getattr(request, inode, file);
  }
}

void opendir(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  auto entries = std::make_unique<Entries>();
  file->fh = reinterpret_cast<uint64_t>(entries.get());
  if (fuse_reply_open(request, file) == 0) std::ignore = entries.release();
}

void readdir(fuse_req_t request, fuse_ino_t /*inode*/, size_t size, off_t from,
             fuse_file_info* file) {
  Entries& entries = *handle_of<Entries>(file);
  if (from == 0 || entries.empty()) {
    auto listed = mount_state(request).folder.entries();
    if (!succeeded(request, listed)) return;
    entries = std::move(*listed);
  }
  std::string buffer(size, '\0');
  size_t used = 0;
  for (off_t next = from; next < std::ssize(entries); ++next) {
    Attributes attributes{};
    attributes.st_ino = entries[next].inode;
    attributes.st_mode = entries[next].type;
    const size_t length = fuse_add_direntry(request, &buffer[used], size - used,
                                            entries[next].name.c_str(), &attributes, next + 1);
    if (length > size - used) break;
    used += length;
  }
  fuse_reply_buf(request, buffer.data(), used);
}

void releasedir(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  delete handle_of<Entries>(file);
  fuse_reply_err(request, 0);
}

void statfs(fuse_req_t request, fuse_ino_t /*inode*/) {
  const auto space = mount_state(request).folder.space();
  if (succeeded(request, space)) fuse_reply_statfs(request, &*space);
}

bool is_read_only(MountState& mount, fuse_ino_t inode) {
  const auto attributes = mount.folder.attributes(inode);
  return attributes && (attributes->st_mode & S_IWUSR) == 0;
}

void access(fuse_req_t request, fuse_ino_t inode, int mask) {
  const auto id = mount_state(request).folder.inodes().find(inode);
  const bool is_barred = (mask & W_OK) != 0 && is_read_only(mount_state(request), inode);
  const bool executes_file = id && (mask & X_OK) != 0;
  fuse_reply_err(request, is_barred ? EROFS : (executes_file ? EACCES : 0));
}

Result<std::unique_ptr<Device>> attach(MountState& mount, fuse_ino_t inode, int flags) {
  const blockdev::ImageId id = VDISK_TRY(mount.folder.inodes().find(inode));
  const bool empties = (flags & O_TRUNC) != 0;
  if ((empties || (flags & O_ACCMODE) != O_RDONLY) && is_read_only(mount, inode)) {
    return fail(Code::kReadOnly, "it is read-only");
  }
  if (empties) {
    mount.log("refused to empty a disk; to write into one, use such as 'dd conv=notrunc'");
    return fail(Code::kRefused, "a disk cannot be emptied");
  }
  return mount.link.attach(id);
}

void open(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
  MountState& mount = mount_state(request);
  auto attached = attach(mount, inode, file->flags);
  if (!succeeded(request, attached)) return;
  Device* const device = mount.open_files.add(std::move(*attached));
  file->fh = reinterpret_cast<uint64_t>(device);
  // A disk bypasses the kernel's page cache, which would not see the writes of the disk's other
  // clients. A snapshot never changes, so it may stay cached.
  file->keep_cache = device->read_only();
  file->direct_io = !device->read_only();
  if (fuse_reply_open(request, file) != 0) mount.open_files.close(device);
}

void release(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  mount_state(request).open_files.close(handle_of<Device>(file));
  fuse_reply_err(request, 0);
}

void read(fuse_req_t request, fuse_ino_t /*inode*/, size_t size, off_t offset,
          fuse_file_info* file) {
  const auto buffer = std::make_unique_for_overwrite<char[]>(size);
  const auto length = read_file(*handle_of<Device>(file), offset, {buffer.get(), size});
  if (succeeded(request, length)) fuse_reply_buf(request, buffer.get(), *length);
}

void write(fuse_req_t request, fuse_ino_t /*inode*/, const char* bytes, size_t size, off_t offset,
           fuse_file_info* file) {
  Device& device = *handle_of<Device>(file);
  const auto length = write_file(device, offset, {bytes, size});
  if (!succeeded(request, length)) return;
  // The kernel sends no fsync after an O_SYNC or O_DSYNC write to a direct_io file, so flush here.
  // O_SYNC includes the O_DSYNC bit.
  if ((file->flags & O_DSYNC) == 0 || succeeded(request, device.flush())) {
    fuse_reply_write(request, *length);
  }
}

void fsync(fuse_req_t request, fuse_ino_t /*inode*/, int /*data_only*/, fuse_file_info* file) {
  reply_status(request, handle_of<Device>(file)->flush());
}

void fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
               fuse_file_info* file) {
  // Space cannot be reserved, since every write goes to a new place in a log. The error must not be
  // ENOSYS, after which the kernel would stop sending the other modes too.
  if ((mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) == 0) {
    fuse_reply_err(request, EOPNOTSUPP);
    return;
  }
  Device& device = *handle_of<Device>(file);
  Status done = zero_file(device, offset, length);
  const auto end = static_cast<uint64_t>(offset + length);
  if (done && (mode & FALLOC_FL_KEEP_SIZE) == 0 && end > device.size()) {
    done = mount_state(request).folder.grow(inode, end);
  }
  reply_status(request, done);
}

void lseek(fuse_req_t request, fuse_ino_t /*inode*/, off_t offset, int whence,
           fuse_file_info* file) {
  const auto found = seek_file(*handle_of<Device>(file), offset, whence == SEEK_DATA);
  if (!succeeded(request, found)) return;
  if (*found) {
    fuse_reply_lseek(request, static_cast<off_t>(**found));
  } else {
    fuse_reply_err(request, ENXIO);
  }
}

}  // namespace

fuse_lowlevel_ops operations() {
  fuse_lowlevel_ops all{};
  all.init = init;
  all.lookup = lookup;
  all.forget = forget;
  all.getattr = getattr;
  all.setattr = setattr;
  all.opendir = opendir;
  all.readdir = readdir;
  all.releasedir = releasedir;
  all.statfs = statfs;
  all.access = access;
  all.open = open;
  all.release = release;
  all.read = read;
  all.write = write;
  all.fsync = fsync;
  all.fallocate = fallocate;
  all.lseek = lseek;
  // No file can be made, renamed or deleted through the mount.
  const auto refuse = [](fuse_req_t request, auto...) { fuse_reply_err(request, EPERM); };
  all.create = refuse;
  all.mknod = refuse;
  all.mkdir = refuse;
  all.symlink = refuse;
  all.link = refuse;
  all.rename = refuse;
  all.unlink = refuse;
  return all;
}

}  // namespace vdisk::fuse
