// The NBD server: a plugin for nbdkit, which speaks the protocol and calls the functions here. Each
// connection has a blockdev::Device (blockdev/io/device.h), and each request is a call on it:
//
//   NBD request         callback       call on the device
//   READ                read_bytes     read
//   WRITE               write_bytes    write, which outlives this process but not a power cut
//   TRIM, WRITE_ZEROES  zero           zero, likewise
//   FLUSH               flush          flush, which makes the disk's completed writes durable
//   the FUA flag        serve_request  flush, after the write or zero and before the reply
//
// open_connection() gets the device from blockdev::DiskAccess::attach. A request to a disk passes
// through these layers, each of which is a Device:
//
//   TrackedDevice  counts it and applies the disk's limits (blockdev/catalog/attachments.cc)
//   LocalDevice    on one machine, opens the disk (blockdev/catalog/local_owner_protocol.cc)
//   RoutedDevice   in a cluster instead, sends it to the disk's owner (blockdev/cluster/router.cc)
//   Disk           appends to the journal, or syncs it (blockdev/io/disk.h: read on there)
//
// server.h starts and stops the store. nbdkit_hooks.h protects nbdkit from its clients.

#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL
#include <nbdkit-plugin.h>
#include <sys/socket.h>

#include <cerrno>
#include <chrono>

#include "base/clock.h"
#include "base/text.h"
#include "nbdplugin/nbdkit_hooks.h"
#include "nbdplugin/server.h"
#include "nbdplugin/stop_signals.h"
#include "node/store/tunables.h"

namespace vdisk::nbdplugin {
namespace {

using blockdev::Device;

// nbdkit refuses a list of more exports than this.
constexpr size_t kMaxListedExports = 10000;

void log_line(std::string_view line) { nbdkit_error("%s", one_line(line).c_str()); }

// The server is a static because most callbacks have no argument that could carry it. It is never
// destroyed, since its threads may still run after main() has returned.
Server& server() {
  static auto* const instance = new Server(log_line);
  return *instance;
}

// NBD has only a few error numbers, and nbdkit turns the others into EINVAL. So every failure
// without a number of its own is reported as EIO.
int errno_of(Code code) {
  switch (code) {
    case Code::kNoSpace:
      return ENOSPC;
    case Code::kExhausted:
      return ENOMEM;
    case Code::kReadOnly:
      return EPERM;
    default:
      return EIO;
  }
}

// Runs `call() -> Status`, and gives the outcome as nbdkit expects it: 0, or -1 with the error
// logged and its number set.
template <typename Call>
int run_callback(const Call& call) noexcept {
  try {
    const Status status = call();
    if (status) return 0;
    server().log_failure(status.error().message);
    nbdkit_set_error(errno_of(status.error().code));
  } catch (const std::exception& error) {
    // The exception may have come between an append to the journal and the matching change in
    // memory, so it is not safe to go on. Abort: the next start replays the journal.
    check_failed(error.what(), __FILE__, __LINE__);
  }
  return -1;
}

// What nbdkit's `handle` points to.
struct Connection {
  std::string name;  // The export's name: DISK or DISK@SNAP.
  std::unique_ptr<Device> device;
};

Device& device_of(void* handle) { return *static_cast<Connection*>(handle)->device; }

// The requests.

// Runs `call(device) -> Status` for one request. If `flags` has FUA, it then flushes the whole
// disk. nbdkit sends the reply only after this has returned.
template <typename Call>
int serve_request(void* handle, uint32_t flags, const Call& call) {
  if (Worker* const worker = current_worker()) worker->note_valid_request();
  server().block_if_stopping();
  const int outcome = run_callback([&]() -> Status {
    Device& device = device_of(handle);
    Status status = call(device);
    if (status && (flags & NBDKIT_FLAG_FUA) != 0) status = device.flush();
    if (status) return {};
    return fail_in(static_cast<Connection*>(handle)->name, status.error());
  });
  // A stop's last sync may have missed this request, which must then not be acknowledged.
  server().block_if_stopping();
  return outcome;
}

int read_bytes(void* handle, void* buffer, uint32_t count, uint64_t offset, uint32_t /*flags*/) {
  return serve_request(handle, 0, [&](Device& device) {
    return device.read(offset, {static_cast<char*>(buffer), count});
  });
}

int write_bytes(void* handle, const void* buffer, uint32_t count, uint64_t offset, uint32_t flags) {
  return serve_request(handle, flags, [&](Device& device) {
    return device.write(offset, {static_cast<const char*>(buffer), count});
  });
}

// Serves both WRITE_ZEROES and TRIM. It is always fast, and makes a hole even if the client asks
// for none: every write goes to a new place in a log, so reserved space would never be used.
int zero(void* handle, uint32_t count, uint64_t offset, uint32_t flags) {
  return serve_request(handle, flags, [&](Device& device) { return device.zero(offset, count); });
}

int flush(void* handle, uint32_t /*flags*/) {
  return serve_request(handle, 0, [](Device& device) { return device.flush(); });
}

int cache(void* handle, uint32_t count, uint64_t offset, uint32_t /*flags*/) {
  return serve_request(handle, 0, [&](Device& device) {
    return device.prefetch(offset, std::min<uint64_t>(count, 256 * kMiB));
  });
}

int extents(void* handle, uint32_t count, uint64_t offset, uint32_t flags, nbdkit_extents* list) {
  return serve_request(handle, 0, [&](Device& device) -> Status {
    const auto ranges = VDISK_TRY(device.ranges(offset, count));
    for (const blockdev::Range& range : ranges) {
      const uint32_t type = range.data ? 0 : NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO;
      if (nbdkit_add_extent(list, range.offset, range.length, type) != 0) {
        return fail(Code::kIo, "cannot list the extents");
      }
      if ((flags & NBDKIT_FLAG_REQ_ONE) != 0) break;
    }
    return {};
  });
}

// The server's start and stop, in the order in which nbdkit calls them.

int config(const char* key, const char* value) {
  return run_callback([&] { return server().configure(key, value); });
}

int thread_model() {
  if (install_hooks()) return NBDKIT_THREAD_MODEL_PARALLEL;
  server().log(Severity::kWarning,
               "this nbdkit cannot be guarded against its clients, so each connection gets one "
               "thread, and the number of connections is not limited");
  return NBDKIT_THREAD_MODEL_SERIALIZE_REQUESTS;
}

int get_ready() {
  return run_callback([] { return server().prepare(); });
}

int after_fork() {
  return run_callback([]() -> Status {
    VDISK_TRY(server().start());
    return on_stop_signal([] {
      server().stop();
      nbdkit_shutdown();
      // nbdkit would wait for ever for a client that is still in its handshake, so it gets only
      // this long to exit by itself.
      Clock::system().sleep(std::chrono::seconds(2));
      ::_exit(0);
    });
  });
}

void cleanup() { server().finish(); }

// A connection's handshake and end.

// Refuses a TCP client without TLS, if tcp-needs-tls is set. A Unix socket never needs TLS.
Status check_tls(bool is_tls) {
  if (!server().tcp_needs_tls() || is_tls) return {};
  sockaddr_storage peer{};
  socklen_t length = sizeof peer;
  if (nbdkit_peer_name(reinterpret_cast<sockaddr*>(&peer), &length) == 0 &&
      peer.ss_family == AF_UNIX) {
    return {};
  }
  return fail(Code::kDenied, "refused a TCP client without TLS; it must use nbds://");
}

int preconnect(int /*readonly*/) { return server().stopping() ? -1 : 0; }

// Lists each disk, followed by its snapshots. If there are too many, snapshots are left out first.
int list_exports(int /*readonly*/, int is_tls, nbdkit_exports* exports) {
  return run_callback([&]() -> Status {
    VDISK_TRY(check_tls(is_tls != 0));
    const auto disks = VDISK_TRY(server().disks().reports.list());
    size_t snapshots_left = kMaxListedExports - std::min(kMaxListedExports, disks.size());
    for (const blockdev::Info& disk :
         std::span(disks).first(std::min(kMaxListedExports, disks.size()))) {
      bool added = nbdkit_add_export(exports, disk.name.c_str(), nullptr) == 0;
      for (size_t i = 0; added && i < disk.snapshots.size() && snapshots_left > 0;
           ++i, --snapshots_left) {
        added = nbdkit_add_export(exports, disk.snapshots[i].name.c_str(), nullptr) == 0;
      }
      if (!added) return fail(Code::kIo, "cannot list the exports");
    }
    return {};
  });
}

void* open_connection(int /*readonly*/) {
  // Count the connection first, so that a stop either sees the count or blocks the next line.
  server().connection_opened();
  server().block_if_stopping();
  Connection* connection = nullptr;
  run_callback([&]() -> Status {
    VDISK_TRY(check_tls(nbdkit_is_tls() == 1));
    const char* name = nbdkit_export_name();
    if (name == nullptr || *name == '\0') {
      return fail(Code::kInvalid, "a client named no disk; use nbd+unix:///DISK?socket=PATH");
    }
    auto device = VDISK_TRY(server().disks().access.attach(name));
    if (Client* const client = current_client()) {
      client->set_attached(true);
      if (!client->widen_send_buffer()) server().note_small_send_buffers();
    }
    connection = new Connection{name, std::move(device)};
    return {};
  });
  if (connection == nullptr) server().connection_closed();
  return connection;
}

void close_connection(void* handle) {
  if (Client* const client = current_client()) client->set_attached(false);
  run_callback([&] {
    delete static_cast<Connection*>(handle);
    return Status();
  });
  server().connection_closed();
}

int64_t get_size(void* handle) { return static_cast<int64_t>(device_of(handle).size()); }
int can_write(void* handle) { return device_of(handle).read_only() ? 0 : 1; }
int yes(void* /*handle*/) { return 1; }
int can_fua(void* /*handle*/) { return NBDKIT_FUA_NATIVE; }
int can_cache(void* /*handle*/) { return NBDKIT_CACHE_NATIVE; }

int block_size(void* /*handle*/, uint32_t* minimum, uint32_t* preferred, uint32_t* maximum) {
  *minimum = 1;
  *preferred = kBlockSize;
  *maximum = 32 * kMiB;
  return 0;
}

// What the plugin tells nbdkit about itself.

// The parameters, as 'nbdkit vdisk --help' shows them. Server::configure parses them.
std::string parameter_help() {
  std::string help =
      "store=DIR           (required) The store. Each DISK and DISK@SNAP is an export.\n";
  for (const node::Tunable& tunable : node::tunables()) {
    const std::string usage = fmt::format("{}={}", tunable.name, tunable.type);
    help += fmt::format("{:<19} {}.\n", usage, tunable.description);
  }
  return help + "tcp-needs-tls=BOOL  With --tls=on, refuse TCP clients that do not use TLS.";
}

nbdkit_plugin describe(const char* config_help) {
  nbdkit_plugin plugin{};
  plugin.name = "vdisk";
  plugin.longname = "vdisk: thin disks with snapshots and clones";
  plugin.version = VDISK_VERSION;
  plugin.config = config;
  plugin.magic_config_key = "store";
  plugin.config_help = config_help;
  plugin.thread_model = thread_model;
  plugin.get_ready = get_ready;
  plugin.after_fork = after_fork;
  plugin.cleanup = cleanup;
  plugin.preconnect = preconnect;
  plugin.list_exports = list_exports;
  plugin.open = open_connection;
  plugin.close = close_connection;
  plugin.get_size = get_size;
  plugin.block_size = block_size;
  plugin.can_write = can_write;
  // A client may use several connections, since a flush on any of them covers the writes of all.
  plugin.can_multi_conn = yes;
  plugin.can_fast_zero = yes;
  plugin.can_fua = can_fua;
  plugin.can_cache = can_cache;
  plugin.pread = read_bytes;
  plugin.pwrite = write_bytes;
  plugin.zero = zero;
  plugin.trim = zero;
  plugin.flush = flush;
  plugin.cache = cache;
  plugin.extents = extents;
  return plugin;
}

nbdkit_plugin& description() {
  static const std::string help = parameter_help();
  static nbdkit_plugin plugin = describe(help.c_str());
  return plugin;
}

}  // namespace
}  // namespace vdisk::nbdplugin

NBDKIT_REGISTER_PLUGIN(vdisk::nbdplugin::description())
