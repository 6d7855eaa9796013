#include "node/cluster/tcp_peers.h"

#include <thread>

#include "base/text.h"
#include "node/cluster/peer_wire.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kSilent = 1s;
constexpr auto kLongestIdle = 20s;
constexpr size_t kMostIdle = 64;
// For how long a call waits for a connection, while either end cannot open one more.
constexpr auto kLongestShortage = 2s;

}  // namespace

class TcpPeers::RemoteCall final : public Call {
 public:
  RemoteCall(TcpPeers& peers, NodeId to, const PeerRequest& request,
             std::chrono::milliseconds timeout)
      : peers_(peers),
        to_(to),
        deadline_(Clock::system().now() + timeout),
        patience_([this] { return check(); }),
        socket_(send(request)) {}

  bool wait(std::chrono::microseconds patience) override {
    return !socket_ || socket_->is_readable(patience) || !check();
  }

  Result<std::string> finish() override {
    auto reply = socket_ ? receive_reply(*socket_, patience_) : Failure(socket_.error());
    if (reply) peers_.return_to_pool(to_, std::move(*socket_));
    if (reply && *reply) return std::move(*reply);
    const MutexLock lock(peers_.mutex_);
    const auto pool = peers_.pools_.find(to_);
    return fail_in("node " + quote(pool != peers_.pools_.end() ? pool->second.name : ""),
                   reply ? reply->error() : reply.error());
  }

 private:
  Status check() {
    if (Clock::system().now() > deadline_)
      return fail(Code::kUnavailable, "it does not answer in time");
    return peers_.check_reachable(to_);
  }

  Result<Socket> send(const PeerRequest& request) {
    Socket socket = VDISK_TRY(peers_.connect(to_, patience_));
    const peer_wire::Request sizes{request.verb, static_cast<uint32_t>(request.head.size()),
                                   request.body.size()};
    VDISK_TRY(socket.send(std::string(peer_wire::bytes_of(sizes)).append(request.head),
                          request.body, patience_));
    return socket;
  }

  TcpPeers& peers_;
  const NodeId to_;
  const Clock::Time deadline_;
  const Socket::WaitCheck patience_;
  Result<Socket> socket_;
};

TcpPeers::TcpPeers(LocalPeer self, metastore::ReplicatedStore& store, const RpcHandlers& handlers)
    : self_(std::move(self)), store_(store), own_calls_(self_.node, handlers) {
  refresh();
  refreshing_.emplace(50ms, [this] { refresh(); });
}

void TcpPeers::refresh() {
  const auto [epoch, all] = store_.liveness();
  auto members = std::make_shared<std::vector<PeerState>>();
  std::map<NodeId, Pool> old;
  const MutexLock lock(mutex_);
  old.swap(pools_);
  for (const auto& [member, incarnation, silence] : all) {
    const bool is_in = member.state == metastore::frsm::MemberState::kIn;
    const bool has_run =
        std::max(member.incarnation, incarnation) != metastore::frsm::Incarnation();
    const PeerState& state = members->emplace_back(
        PeerState{member.id, member.name, member.zone, is_in && has_run, silence < kSilent,
                  std::chrono::duration_cast<std::chrono::milliseconds>(silence), incarnation.value,
                  member.address, member.is_leaving()});
    Pool& pool = pools_[member.id] = {member.name, !state.is_up, {}};
    const bool is_same = members_ && std::ranges::any_of(*members_, [&](const PeerState& before) {
                           return before.id == state.id && before.incarnation == state.incarnation;
                         });
    if (is_same && state.is_up) pool.idle = std::move(old[member.id].idle);
    std::erase_if(pool.idle, [](const Idle& idle) {
      return Clock::system().now() > idle.since + kLongestIdle;
    });
  }
  members_ = std::move(members);
  epoch_ = epoch.value;
}

std::shared_ptr<const std::vector<PeerState>> TcpPeers::members() {
  const MutexLock lock(mutex_);
  return members_;
}

Status TcpPeers::check_reachable(NodeId node) {
  if (is_interrupted_) return fail(Code::kUnavailable, "this node is stopping");
  const MutexLock lock(mutex_);
  const auto found = pools_.find(node);
  if (found == pools_.end()) return fail(Code::kUnavailable, "it is not in the cluster");
  if (found->second.is_silent) return fail(Code::kUnavailable, "it does not answer");
  return {};
}

uint64_t TcpPeers::incarnation() {
  const auto all = members();
  const auto self = std::ranges::find(*all, self_.node, &PeerState::id);
  return self != all->end() ? self->incarnation : 0;
}

void TcpPeers::interrupt() {
  is_interrupted_ = true;
  own_calls_.stop();
}

Result<Socket> TcpPeers::connect(NodeId to, const Socket::WaitCheck& patience) {
  const auto began = Clock::system().now();
  for (auto pause = 1ms;; pause = std::min(2 * pause, 50ms)) {
    VDISK_TRY(patience());
    if (auto idle = take_idle(to)) return std::move(*idle);
    const auto all = members();
    const auto node = std::ranges::find(*all, to, &PeerState::id);
    if (node == all->end()) return fail(Code::kUnavailable, "it is not in the cluster");
    auto dialed = dial_peer(self_, *node, *all, patience);
    if (dialed) return dialed;
    if (!dialed.is(Code::kExhausted) || Clock::system().now() > began + kLongestShortage)
      return fail(Code::kUnavailable, "{}", dialed.error().message);
    Clock::system().sleep(pause);  // Another call may give its connection back.
  }
}

std::optional<Socket> TcpPeers::take_idle(NodeId to) {
  const MutexLock lock(mutex_);
  const auto pool = pools_.find(to);
  if (pool == pools_.end() || pool->second.idle.empty()) return std::nullopt;
  Socket socket = std::move(pool->second.idle.back().socket);
  pool->second.idle.pop_back();
  return socket;
}

void TcpPeers::return_to_pool(NodeId to, Socket socket) {
  const MutexLock lock(mutex_);
  const auto pool = pools_.find(to);
  if (pool == pools_.end() || pool->second.idle.size() >= kMostIdle) return;
  pool->second.idle.push_back({std::move(socket), Clock::system().now()});
}

std::unique_ptr<Call> TcpPeers::start(NodeId to, const PeerRequest& request,
                                      std::chrono::milliseconds timeout) {
  if (to == self_.node) return own_calls_.start(request, timeout);
  return std::make_unique<RemoteCall>(*this, to, request, timeout);
}

}  // namespace vdisk::node
