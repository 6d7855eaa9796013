#include "nbdplugin/clients.h"

#include <sys/socket.h>

#include <algorithm>

#include "base/bytes.h"
#include "base/headroom.h"
#include "blockdev/io/options.h"
#include "nbdplugin/refusal.h"

namespace vdisk::nbdplugin {
namespace {

using namespace std::chrono_literals;

// A connection has its socket, nbdkit's pipe, and its disk's open extent group, twice over.
constexpr uint64_t kDescriptorsPerClient = 5;
// nbdkit starts one for the handshake, and then sixteen workers.
constexpr uint64_t kThreadsPerClient = 17;

// What is left over for the store's own work and for commands, when no more clients are taken on.
constexpr uint64_t kSpareDescriptors = 128;
constexpr uint64_t kSpareThreads = 24;
constexpr uint64_t kSpareMemory = 256 * kMiB;

// Each holds a descriptor until it has been told why. Any more are dropped without a word.
constexpr size_t kMostWaitingRefusals = 8;

// What remains after the cache of extent groups, and after the spare descriptors.
uint64_t most_clients(uint64_t descriptors) {
  const uint64_t cache = blockdev::open_group_limit({}, descriptors);
  return (descriptors - cache - std::min(descriptors / 4, kSpareDescriptors)) /
         kDescriptorsPerClient;
}

}  // namespace

Clients::Clients(std::chrono::milliseconds timeout, Log log)
    : timeout_(timeout),
      log_(std::move(log)),
      worker_budget_{static_cast<int64_t>(std::min(memory_limit() / 8, 512 * kMiB))},
      refusals_([this](std::vector<Refused>& refused) {
        for (auto& [socket, reason] : refused) {
          tell_refusal(socket.get(), reason);
          socket.reset();
          --waiting_refusals_;
        }
      }),
      watcher_(1s, [this] {
        let_dead_clients_go();
        auto& left = worker_budget_.invalid_requests;
        left = std::min(std::max<int64_t>(left, 0) + 10, WorkerBudget::kMostInvalidRequests);
      }) {}

std::shared_ptr<Client> Clients::add(int socket) {
  auto client = std::make_shared<Client>(socket);
  client->keep_alive(timeout_);
  const std::lock_guard lock(mutex_);
  clients_.push_back(client);
  return client;
}

std::vector<std::shared_ptr<Client>> Clients::all() {
  std::vector<std::shared_ptr<Client>> alive;
  const std::lock_guard lock(mutex_);
  std::erase_if(clients_, [](const auto& client) { return client.expired(); });
  for (const auto& weak : clients_) {
    if (auto client = weak.lock()) alive.push_back(std::move(client));
  }
  return alive;
}

Status Clients::check_free_space() {
  const auto clients = all();
  const uint64_t limit = descriptor_limit();
  if (clients.size() >= most_clients(limit)) {
    return fail(Code::kExhausted,
                "the server has {} connections, which is all that its limit of {} open files "
                "allows; raise that (ulimit -n, or LimitNOFILE under systemd)",
                clients.size(), limit);
  }
  // Clients that are in their handshake have yet to start their workers. Most never get that far
  // all at once, and any that then finds no threads is dropped without harm.
  const uint64_t starting = std::min<uint64_t>(
      std::ranges::count_if(clients, [](const auto& client) { return !client->is_attached(); }), 2);
  return check_headroom({kDescriptorsPerClient + std::min(limit / 8, kSpareDescriptors),
                         kThreadsPerClient * (1 + starting) + kSpareThreads,
                         std::min(memory_limit() / 4, kSpareMemory)});
}

bool Clients::end_stalled_handshakes(std::chrono::milliseconds time) {
  bool has_ended_any = false;
  for (const auto& client : all()) {
    if (client->has_ended() || !client->has_stalled_in_handshake(time)) continue;
    client->end();
    has_ended_any = true;
  }
  return has_ended_any;
}

bool Clients::admit(int listener) {
  const Status room = check_free_space();
  has_refused_ = !room;
  if (room) return true;
  // Connections that say nothing must not keep out a guest.
  if (end_stalled_handshakes(1s)) {
    std::this_thread::sleep_for(100ms);
  } else {
    refuse(listener, room.error().message);
  }
  return false;
}

void Clients::refuse(int listener, const std::string& reason) {
  log_("turned a client away: " + reason);
  // A burst of newcomers is given a moment in which the earlier ones can be told.
  for (int waited = 0; waiting_refusals_ >= kMostWaitingRefusals && waited < 10; ++waited)
    std::this_thread::sleep_for(1ms);
  UniqueFd socket(::accept4(listener, nullptr, nullptr, SOCK_CLOEXEC));
  if (!socket) {
    std::this_thread::sleep_for(50ms);  // Not one descriptor is left, so the client has to wait.
  } else if (waiting_refusals_ < kMostWaitingRefusals) {
    ++waiting_refusals_;
    refusals_.push({std::move(socket), reason});
  }
}

void Clients::note_lack_of_threads() {
  has_refused_ = true;
  log_("dropped a new client, since no more threads could be started");
}

std::optional<std::string> Clients::problem() {
  if (!has_refused_) return std::nullopt;
  const Status room = check_free_space();
  if (!room) return "new clients are being turned away: " + room.error().message;
  has_refused_ = false;
  return std::nullopt;
}

void Clients::let_dead_clients_go() {
  end_stalled_handshakes(timeout_);
  for (const auto& client : all()) {
    if (client->has_ended() || !client->is_dead(timeout_)) continue;
    log_("let go of a TCP client that no longer answers");
    client->end();
  }
}

}  // namespace vdisk::nbdplugin
