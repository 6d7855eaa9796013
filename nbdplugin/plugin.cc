// nbdkit's callbacks, each translated into a call on a Device.

#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL
#include <nbdkit-plugin.h>
#include <sys/socket.h>

#include <cerrno>
#include <chrono>
#include <thread>

#include "base/text.h"
#include "nbdplugin/nbdkit_hooks.h"
#include "nbdplugin/server.h"
#include "nbdplugin/stop_signals.h"

namespace vdisk::nbdplugin {
namespace {

using blockdev::Device;

// nbdkit refuses a longer list.
constexpr size_t kMaxListedExports = 10000;

void log_line(std::string_view line) { nbdkit_error("%s", one_line(line).c_str()); }

// Most callbacks have no argument that could carry it. Never destroyed, as threads outlive main.
Server& server() {
  static auto* const instance = new Server(log_line);
  return *instance;
}

// Only a few numbers reach the client as they are; the rest would turn into EINVAL.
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

// Runs `call() -> Status` for a caller written in C.
template <typename Call>
int report(const Call& call) noexcept {
  try {
    const Status status = call();
    if (status) return 0;
    server().log_refusal(status.error().message);
    nbdkit_set_error(errno_of(status.error().code));
  } catch (const std::exception& error) {
    // It may have come between a journal append and its note in memory. Recovery mends that.
    check_failed(error.what(), __FILE__, __LINE__);
  }
  return -1;
}

struct Connection {
  std::string name;
  std::unique_ptr<Device> device;
};

Device& device_of(void* handle) { return *static_cast<Connection*>(handle)->device; }

template <typename Call>
int request(void* handle, uint32_t flags, const Call& call) {
  if (Worker* const worker = current_worker()) worker->note_valid_request();
  server().hold_if_stopping();
  const int outcome = report([&]() -> Status {
    Device& device = device_of(handle);
    Status status = call(device);
    if (status && (flags & NBDKIT_FLAG_FUA) != 0) status = device.flush();
    if (status) return {};
    return fail_in(static_cast<Connection*>(handle)->name, status.error());
  });
  server().hold_if_stopping();
  return outcome;
}

Status check_client(bool is_tls) {
  if (!server().tcp_needs_tls() || is_tls) return {};
  sockaddr_storage peer{};
  socklen_t length = sizeof peer;
  if (nbdkit_peer_name(reinterpret_cast<sockaddr*>(&peer), &length) == 0 &&
      peer.ss_family == AF_UNIX) {
    return {};
  }
  return fail(Code::kDenied, "refused a TCP client without TLS; it must use nbds://");
}

int config(const char* key, const char* value) {
  return report([&] { return server().configure(key, value); });
}

int thread_model() {
  if (install_hooks()) return NBDKIT_THREAD_MODEL_PARALLEL;
  server().log(Severity::kWarning,
               "this nbdkit cannot be guarded against its clients, so each connection gets one "
               "thread, and the number of connections is not limited");
  return NBDKIT_THREAD_MODEL_SERIALIZE_REQUESTS;
}

int get_ready() {
  return report([] { return server().prepare(); });
}

int after_fork() {
  return report([]() -> Status {
    VDISK_TRY(server().start());
    return on_stop_signal([] {
      server().stop();
      nbdkit_shutdown();
      // nbdkit would wait for ever for a client that is still in its handshake.
      std::this_thread::sleep_for(std::chrono::seconds(2));
      ::_exit(0);
    });
  });
}

void cleanup() { server().finish(); }

int preconnect(int /*readonly*/) { return server().stopping() ? -1 : 0; }

int list_exports(int /*readonly*/, int is_tls, nbdkit_exports* exports) {
  return report([&]() -> Status {
    VDISK_TRY(check_client(is_tls != 0));
    const auto disks = VDISK_TRY(server().disks().reports.list());
    size_t room = kMaxListedExports - std::min(kMaxListedExports, disks.size());
    for (const blockdev::Info& disk :
         std::span(disks).first(std::min(kMaxListedExports, disks.size()))) {
      bool added = nbdkit_add_export(exports, disk.name.c_str(), nullptr) == 0;
      for (size_t i = 0; added && i < disk.snapshots.size() && room > 0; ++i, --room) {
        added = nbdkit_add_export(exports, disk.snapshots[i].name.c_str(), nullptr) == 0;
      }
      if (!added) return fail(Code::kIo, "cannot list the exports");
    }
    return {};
  });
}

void* open_connection(int /*readonly*/) {
  server().connection_opened();  // First, so that a stop either sees it or holds it.
  server().hold_if_stopping();
  Connection* connection = nullptr;
  report([&]() -> Status {
    VDISK_TRY(check_client(nbdkit_is_tls() == 1));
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
  report([&] {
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

int read_bytes(void* handle, void* buffer, uint32_t count, uint64_t offset, uint32_t /*flags*/) {
  return request(handle, 0, [&](Device& device) {
    return device.read(offset, {static_cast<char*>(buffer), count});
  });
}

int write_bytes(void* handle, const void* buffer, uint32_t count, uint64_t offset, uint32_t flags) {
  return request(handle, flags, [&](Device& device) {
    return device.write(offset, {static_cast<const char*>(buffer), count});
  });
}

// Serves trim too. It is always fast, and always makes a hole: space set aside would be no use
// to a log.
int zero(void* handle, uint32_t count, uint64_t offset, uint32_t flags) {
  return request(handle, flags, [&](Device& device) { return device.zero(offset, count); });
}

int flush(void* handle, uint32_t /*flags*/) {
  return request(handle, 0, [](Device& device) { return device.flush(); });
}

int cache(void* handle, uint32_t count, uint64_t offset, uint32_t /*flags*/) {
  return request(handle, 0, [&](Device& device) {
    return device.prefetch(offset, std::min<uint64_t>(count, 256 * kMiB));
  });
}

int extents(void* handle, uint32_t count, uint64_t offset, uint32_t flags, nbdkit_extents* list) {
  return request(handle, 0, [&](Device& device) -> Status {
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

constexpr nbdkit_plugin describe() {
  nbdkit_plugin plugin{};
  plugin.name = "vdisk";
  plugin.longname = "vdisk: thin disks with snapshots and clones";
  plugin.version = VDISK_VERSION;
  plugin.config = config;
  plugin.magic_config_key = "store";
  plugin.config_help =
      "store=DIR           (required) The store. Each DISK and DISK@SNAP is an export.\n"
      "metrics=HOST:PORT   Serve Prometheus metrics there, at /metrics.\n"
      "client-timeout=TIME After how long a dead TCP client is let go; 120 by default.\n"
      "map-cache=SIZE      Memory for the maps of all disks; 64M by default.\n"
      "pass-memory=SIZE    Memory for each of gc, dedup and scrub; 48M by default.\n"
      "patience=TIME       In a cluster, how long requests wait for missing nodes; 30 by default.\n"
      "absence=TIME        After how long a silent node's copies are rebuilt; 30 by default.\n"
      "repair-rate=SIZE    What this node copies in a second to rebuild them; 128M by default.\n"
      "tcp-needs-tls=BOOL  With --tls=on, refuse TCP clients that do not use TLS.";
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

constinit nbdkit_plugin plugin = describe();

}  // namespace
}  // namespace vdisk::nbdplugin

NBDKIT_REGISTER_PLUGIN(vdisk::nbdplugin::plugin)
