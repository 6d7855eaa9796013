#include "node/cluster/tcp_peers.h"

#include "base/text.h"
#include "node/cluster/peer_wire.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

constexpr auto kSilent = 1s;
constexpr auto kLongestIdle = 20s;
constexpr size_t kMostIdle = 64;

// The outer error is the connection's, and the inner the node's.
Result<Result<std::string>> receive_reply(Socket& socket, const Socket::Patience& patience) {
  peer_wire::Reply reply;
  VDISK_TRY(socket.receive(peer_wire::room_of(reply), patience));
  if (reply.size > PeerRequest::kLargest || reply.code > UINT8_MAX) {
    return fail(Code::kUnavailable, "its answer is malformed");
  }
  std::string bytes(reply.size, '\0');
  VDISK_TRY(socket.receive(bytes, patience));
  Result<Result<std::string>> received(tl::in_place, std::move(bytes));
  if (reply.code != 0) *received = fail(static_cast<Code>(reply.code), "{}", one_line(**received));
  return received;
}

class OwnCall final : public Call {
 public:
  OwnCall(const Services& services, NodeId self, const PeerRequest& request)
      : services_(services),
        self_(self),
        verb_(request.verb),
        head_(request.head),
        body_(request.body) {}

  bool wait(std::chrono::microseconds /*patience*/) override { return true; }
  Result<std::string> finish() override { return services_.serve(self_, {verb_, head_, body_}); }

 private:
  const Services& services_;
  const NodeId self_;
  const uint8_t verb_;
  const std::string head_;
  const std::string_view body_;
};

}  // namespace

class TcpPeers::RemoteCall final : public Call {
 public:
  RemoteCall(TcpPeers& peers, NodeId to, const PeerRequest& request,
             std::chrono::milliseconds timeout)
      : peers_(peers),
        to_(to),
        deadline_(steady_clock::now() + timeout),
        patience_([this] { return check(); }),
        socket_(send(request)) {}

  bool wait(std::chrono::microseconds patience) override {
    return !socket_ || socket_->is_readable(patience) || !check();
  }

  Result<std::string> finish() override {
    auto reply = socket_ ? receive_reply(*socket_, patience_) : Failure(socket_.error());
    if (reply) peers_.keep(to_, std::move(*socket_));
    if (reply && *reply) return std::move(*reply);
    const std::lock_guard lock(peers_.mutex_);
    const auto line = peers_.lines_.find(to_);
    return fail_in("node " + quote(line != peers_.lines_.end() ? line->second.name : ""),
                   reply ? reply->error() : reply.error());
  }

 private:
  Status check() {
    if (steady_clock::now() > deadline_)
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
  const steady_clock::time_point deadline_;
  const Socket::Patience patience_;
  Result<Socket> socket_;
};

TcpPeers::TcpPeers(StoreId cluster, NodeId self, TlsContext tls, metastore::ReplicatedStore& store,
                   const Services& services)
    : cluster_(cluster), self_(self), tls_(std::move(tls)), store_(store), services_(services) {
  refresh();
  refreshing_.emplace(50ms, [this] { refresh(); });
}

void TcpPeers::refresh() {
  const auto [epoch, all] = store_.liveness();
  auto members = std::make_shared<std::vector<PeerState>>();
  std::map<NodeId, Line> old;
  const std::lock_guard lock(mutex_);
  old.swap(lines_);
  for (const auto& [member, life, silence] : all) {
    const bool is_in = member.standing == metastore::frsm::Standing::kIn;
    const bool has_run = std::max(member.life, life) != metastore::frsm::Life();
    const PeerState& state = members->emplace_back(
        PeerState{member.id, member.name, member.zone, is_in && has_run, silence < kSilent,
                  std::chrono::duration_cast<std::chrono::milliseconds>(silence), life.value});
    Line& line = lines_[member.id] = {member.name, member.address, !state.is_up, {}};
    const bool is_same = members_ && std::ranges::any_of(*members_, [&](const PeerState& before) {
                           return before.id == state.id && before.life == state.life;
                         });
    if (is_same && state.is_up) line.idle = std::move(old[member.id].idle);
    std::erase_if(line.idle,
                  [](const Idle& idle) { return steady_clock::now() > idle.since + kLongestIdle; });
  }
  members_ = std::move(members);
  epoch_ = epoch.value;
}

std::shared_ptr<const std::vector<PeerState>> TcpPeers::members() {
  const std::lock_guard lock(mutex_);
  return members_;
}

Status TcpPeers::check_reachable(NodeId node) {
  if (is_interrupted_) return fail(Code::kUnavailable, "this node is stopping");
  const std::lock_guard lock(mutex_);
  const auto found = lines_.find(node);
  if (found == lines_.end()) return fail(Code::kUnavailable, "it is not in the cluster");
  if (found->second.is_silent) return fail(Code::kUnavailable, "it does not answer");
  return {};
}

Result<Socket> TcpPeers::connect(NodeId to, const Socket::Patience& patience) {
  VDISK_TRY(check_reachable(to));
  std::unique_lock lock(mutex_);
  const auto line = lines_.find(to);
  if (line == lines_.end()) return fail(Code::kUnavailable, "it is not in the cluster");
  if (std::vector<Idle>& idle = line->second.idle; !idle.empty()) {
    Socket socket = std::move(idle.back().socket);
    idle.pop_back();
    return socket;
  }
  const std::string address = line->second.address;
  lock.unlock();

  Socket socket = VDISK_TRY(Socket::dial(address, tls_, patience));
  const peer_wire::Hello hello{peer_wire::kVersion, cluster_.value, self_.value, to.value};
  VDISK_TRY(socket.send(peer_wire::bytes_of(hello), {}, patience));
  VDISK_TRY(VDISK_TRY(receive_reply(socket, patience)));
  return socket;
}

void TcpPeers::keep(NodeId to, Socket socket) {
  const std::lock_guard lock(mutex_);
  const auto line = lines_.find(to);
  if (line == lines_.end() || line->second.idle.size() >= kMostIdle) return;
  line->second.idle.push_back({std::move(socket), steady_clock::now()});
}

std::unique_ptr<Call> TcpPeers::start(NodeId to, const PeerRequest& request,
                                      std::chrono::milliseconds timeout) {
  if (to == self_) return std::make_unique<OwnCall>(services_, self_, request);
  return std::make_unique<RemoteCall>(*this, to, request, timeout);
}

}  // namespace vdisk::node
