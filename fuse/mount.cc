#include "fuse/mount.h"

#include <array>
#include <cerrno>

#include "base/allocator.h"
#include "base/text.h"
#include "fuse/mountpoint.h"
#include "fuse/operations.h"

namespace vdisk::fuse {
namespace {

constexpr unsigned kThreads = 16;

Status serve(fuse_session* session, const std::string& mountpoint) {
  if (fuse_session_mount(session, mountpoint.c_str()) != 0) {
    return fail(Code::kIo, "cannot mount at {}; it must be yours, and fuse3 installed",
                quote(mountpoint));
  }
  const std::unique_ptr<fuse_loop_config, void (*)(fuse_loop_config*)> config(
      fuse_loop_cfg_create(), fuse_loop_cfg_destroy);
  fuse_loop_cfg_set_max_threads(config.get(), kThreads);
  // The outcome is positive if a signal has ended the loop, which is not a failure.
  const int outcome = fuse_session_loop_mt(session, config.get());
  fuse_session_unmount(session);
  if (outcome < 0) return fail_errno(-outcome, "the mount at " + quote(mountpoint));
  return {};
}

}  // namespace

Status mount(const std::string& store, const std::string& folder, const node::Options& options) {
  allocate_without_writeback();
  const std::string mountpoint = VDISK_TRY(prepare_mountpoint(folder, store));
  const auto link = VDISK_TRY(node::Link::open(store, options));
  MountState mount_state{*link, options.log, Folder(*link), {}};

  // The option default_permissions is left out, so the kernel does not check the files' modes. It
  // lets in only the user who mounted anyway, and a write to a snapshot must fail with EROFS for
  // root and others alike.
  std::array<const char*, 3> words{"vdisk", "-o", "fsname=vdisk,subtype=vdisk,noatime"};
  fuse_args arguments{words.size(), const_cast<char**>(words.data()), 0};
  const fuse_lowlevel_ops callbacks = operations();
  const std::unique_ptr<fuse_session, void (*)(fuse_session*)> session(
      fuse_session_new(&arguments, &callbacks, sizeof callbacks, &mount_state),
      fuse_session_destroy);
  fuse_opt_free_args(&arguments);
  if (!session || fuse_set_signal_handlers(session.get()) != 0) {
    return fail(Code::kIo, "cannot start libfuse");
  }
  Status served = serve(session.get(), mountpoint);
  fuse_remove_signal_handlers(session.get());
  VDISK_TRY(mount_state.open_files.close_all());
  return served;
}

}  // namespace vdisk::fuse
