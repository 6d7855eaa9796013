#include "nbdplugin/client_registry.h"

#include <sys/socket.h>

#include <algorithm>

#include "base/bytes.h"
#include "base/headroom.h"
#include "blockdev/io/options.h"
#include "nbdplugin/refusal.h"

namespace vdisk::nbdplugin {
namespace {

using namespace std::chrono_literals;

// A connection needs its socket, the two ends of a pipe in nbdkit, and two descriptors for its
// disk's open extent group.
constexpr uint64_t kDescriptorsPerClient = 5;
// nbdkit starts one thread for a connection's handshake, and then up to sixteen workers. A client
// is admitted only if all of those could be started now.
constexpr uint64_t kThreadsPerClient = 17;

// Clients may not use up this reserve, which is for the store's own work and for commands.
constexpr uint64_t kSpareDescriptors = 128;
constexpr uint64_t kSpareThreads = 24;
constexpr uint64_t kSpareMemory = 256 * kMiB;

// A refused client takes a descriptor until it has been sent the reason. If this many are waiting
// for that, further clients are dropped without a reason.
constexpr size_t kMaxWaitingRefusals = 8;

// How many clients fit into the descriptors that the cache of open extent groups and the reserve
// leave over.
uint64_t max_clients(uint64_t descriptors) {
  const uint64_t cache = blockdev::open_group_limit({}, descriptors);
  return (descriptors - cache - std::min(descriptors / 4, kSpareDescriptors)) /
         kDescriptorsPerClient;
}

}  // namespace

ClientRegistry::ClientRegistry(const Clock& clock, std::chrono::milliseconds timeout, Log log)
    : clock_(clock),
      timeout_(timeout),
      log_(std::move(log)),
      worker_budget_{static_cast<int64_t>(std::min(memory_limit() / 8, 512 * kMiB))},
      refusals_([this](std::vector<Refused>& refused) {
        for (auto& [socket, reason] : refused) {
          send_refusal(socket.get(), reason);
          socket.reset();
          --waiting_refusals_;
        }
      }),
      watcher_(1s, [this] {
        disconnect_dead_clients();
        // Each second, allow ten more invalid requests to be answered without a pause.
        auto& left = worker_budget_.invalid_requests;
        left = std::min(std::max<int64_t>(left, 0) + 10, WorkerBudget::kMaxInvalidRequests);
      }) {}

std::shared_ptr<Client> ClientRegistry::add(int socket) {
  auto client = std::make_shared<Client>(clock_, socket);
  client->enable_keepalive(timeout_);
  const MutexLock lock(mutex_);
  clients_.push_back(client);
  return client;
}

std::vector<std::shared_ptr<Client>> ClientRegistry::all() {
  std::vector<std::shared_ptr<Client>> alive;
  const MutexLock lock(mutex_);
  std::erase_if(clients_, [](const auto& client) { return client.expired(); });
  for (const auto& weak : clients_) {
    if (auto client = weak.lock()) alive.push_back(std::move(client));
  }
  return alive;
}

Status ClientRegistry::check_capacity() {
  const auto clients = all();
  const uint64_t limit = descriptor_limit();
  if (clients.size() >= max_clients(limit)) {
    return fail(Code::kExhausted,
                "the server has {} connections, which is all that its limit of {} open files "
                "allows; raise that (ulimit -n, or LimitNOFILE under systemd)",
                clients.size(), limit);
  }
  // Clients that are in their handshake have yet to start their workers. Threads are set aside for
  // at most two of them, since few finish their handshakes at the same moment. A client that then
  // finds no threads is dropped, which does not harm the others.
  const uint64_t starting = std::min<uint64_t>(
      std::ranges::count_if(clients, [](const auto& client) { return !client->is_attached(); }), 2);
  return check_headroom({kDescriptorsPerClient + std::min(limit / 8, kSpareDescriptors),
                         kThreadsPerClient * (1 + starting) + kSpareThreads,
                         std::min(memory_limit() / 4, kSpareMemory)});
}

bool ClientRegistry::disconnect_stalled_handshakes(std::chrono::milliseconds time) {
  bool has_disconnected_any = false;
  for (const auto& client : all()) {
    if (client->is_disconnected() || !client->has_stalled_in_handshake(time)) continue;
    client->disconnect();
    has_disconnected_any = true;
  }
  return has_disconnected_any;
}

bool ClientRegistry::admit(int listener) {
  const Status capacity = check_capacity();
  has_refused_ = !capacity;
  if (capacity) return true;
  // Connections that are silent in their handshake must not keep out a virtual machine. Disconnect
  // them, give their threads time to end, and let nbdkit poll the listener again.
  if (disconnect_stalled_handshakes(1s)) {
    clock_.sleep(100ms);
  } else {
    refuse(listener, capacity.error().message);
  }
  return false;
}

void ClientRegistry::refuse(int listener, const std::string& reason) {
  log_("turned a client away: " + reason);
  // In a burst of new clients, wait up to 10 ms for the earlier refusals to be sent.
  for (int waited = 0; waiting_refusals_ >= kMaxWaitingRefusals && waited < 10; ++waited)
    clock_.sleep(1ms);
  UniqueFd socket(::accept4(listener, nullptr, nullptr, SOCK_CLOEXEC));
  if (!socket) {
    clock_.sleep(50ms);  // No descriptor is left even to refuse the client, so it has to wait.
  } else if (waiting_refusals_ < kMaxWaitingRefusals) {
    ++waiting_refusals_;
    refusals_.push({std::move(socket), reason});
  }
}

bool ClientRegistry::admit_worker() {
  constexpr uint64_t kWorkersPerCheck = kThreadsPerClient - 1;
  const MutexLock lock(workers_mutex_);
  if (clock_.now() >= threads_known_until_ || (workers_allowed_ == 0 && !are_threads_short_)) {
    const Status headroom = check_headroom({0, kWorkersPerCheck + kSpareThreads, 0});
    if (!headroom && !are_threads_short_)
      log_("busy clients get fewer threads than they could use: " + headroom.error().message);
    are_threads_short_ = !headroom;
    workers_allowed_ = headroom ? kWorkersPerCheck : 0;
    threads_known_until_ = clock_.now() + 1s;
  }
  if (workers_allowed_ == 0) return false;
  --workers_allowed_;
  return true;
}

void ClientRegistry::note_lack_of_threads() {
  has_refused_ = true;
  log_("dropped a new client, since no more threads could be started");
}

std::optional<std::string> ClientRegistry::problem() {
  if (!has_refused_) return std::nullopt;
  const Status capacity = check_capacity();
  if (!capacity) return "new clients are being turned away: " + capacity.error().message;
  has_refused_ = false;
  return std::nullopt;
}

void ClientRegistry::disconnect_dead_clients() {
  disconnect_stalled_handshakes(timeout_);
  for (const auto& client : all()) {
    if (client->is_disconnected() || !client->is_dead(timeout_)) continue;
    log_("let go of a TCP client that no longer answers");
    client->disconnect();
  }
}

}  // namespace vdisk::nbdplugin
