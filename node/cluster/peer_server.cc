#include "node/cluster/peer_server.h"

#include <algorithm>
#include <system_error>

#include "base/ids.h"
#include "node/cluster/peer_wire.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostCallers = 2048;
// This is longer than a calling node keeps an idle connection.
constexpr auto kLongestSilence = 120s;

Socket::WaitCheck for_at_most(Clock::Duration time) {
  return [end = Clock::system().now() + time] {
    return Clock::system().now() < end ? Status()
                                       : fail(Code::kUnavailable, "the caller is silent");
  };
}

Status reply(Socket& socket, const Result<std::string>& answer) {
  const std::string& bytes = answer ? *answer : answer.error().message;
  const peer_wire::Reply head{answer ? 0U : static_cast<uint32_t>(answer.error().code),
                              static_cast<uint32_t>(bytes.size())};
  return socket.send(peer_wire::bytes_of(head), bytes, for_at_most(30s));
}

}  // namespace

PeerServer::~PeerServer() {
  const MutexLock lock(mutex_);
  for (Caller& caller : callers_) {
    if (caller.socket) caller.socket->shut_down();
  }
}

void PeerServer::adopt(UniqueFd fd) {
  Socket socket(std::move(fd));
  const MutexLock lock(mutex_);
  std::erase_if(callers_, [](const Caller& caller) { return !caller.socket; });
  if (callers_.size() >= kMostCallers) return reject(socket, "it has too many connections");
  limit_ungreeted();
  Caller& caller = callers_.emplace_back();
  Socket& adopted = caller.socket.emplace(std::move(socket));
  try {
    caller.thread = std::jthread([this, &caller, &adopted] { run(caller, adopted); });
  } catch (const std::system_error& error) {
    reject(adopted, "it cannot start a thread: " + error.code().message());
    callers_.pop_back();
  }
}

// A node greets within a round trip or two, so the oldest connection that has not greeted is the
// least likely to be a node.
void PeerServer::limit_ungreeted() {
  size_t ungreeted = 0;
  for (auto caller = callers_.rbegin(); caller != callers_.rend(); ++caller) {
    std::optional<Socket>& socket = caller->socket;
    if (!socket || caller->stage != Stage::kGreeting || ++ungreeted < kMostUngreeted) continue;
    caller->stage = Stage::kPushedOut;
    socket->shut_down();
  }
}

void PeerServer::reject(Socket& socket, std::string_view cause) {
  const peer_wire::Reply head{static_cast<uint32_t>(Code::kUnavailable),
                              static_cast<uint32_t>(peer_wire::kTurnedAway.size() + cause.size())};
  socket.reject(self_.tls,
                fmt::format("{}{}{}", peer_wire::bytes_of(head), peer_wire::kTurnedAway, cause));
  if (Clock::system().now() < log_at_) return;
  log_at_ = Clock::system().now() + 1min;
  log_(fmt::format("this node turned away a connection from another, since {}", cause));
}

void PeerServer::run(Caller& caller, Socket& socket) {
  if (const auto from = greet(socket)) {
    MutexLock lock(mutex_);
    caller.stage = Stage::kServing;
    lock.unlock();
    // The calling node finds out by itself that the connection has ended, so nothing is logged.
    best_effort(serve(socket, *from));
  }
  const MutexLock lock(mutex_);
  caller.socket.reset();
}

Result<NodeId> PeerServer::greet(Socket& socket) {
  const Socket::WaitCheck patience = for_at_most(5s);
  VDISK_TRY(socket.accept(self_.tls, patience));
  peer_wire::Hello hello;
  VDISK_TRY(socket.receive(peer_wire::buffer_of(hello), patience));
  Status accepted;
  if (hello.version != peer_wire::kVersion) {
    accepted = fail(Code::kUnsupported, "it speaks protocol version {}, not {}",
                    peer_wire::kVersion, hello.version);
  } else if (hello.cluster != self_.cluster.value || hello.to != self_.node.value) {
    accepted = fail(Code::kUnavailable, "{}{} of cluster {}", peer_wire::kWrongNode,
                    format_id(self_.node.value), format_id(self_.cluster.value));
  }
  if (accepted) return NodeId{hello.from};
  VDISK_TRY(reply(socket, Failure(accepted.error())));
  return Failure(accepted.error());
}

Status PeerServer::serve(Socket& socket, NodeId from) {
  const peer_wire::Identity identity{self_.cluster.value, self_.node.value, incarnation_};
  VDISK_TRY(reply(socket, std::string(peer_wire::bytes_of(identity))));

  for (std::string buffer; socket.is_readable(kLongestSilence);) {
    const Socket::WaitCheck patience = for_at_most(30s);
    peer_wire::Request request;
    VDISK_TRY(socket.receive(peer_wire::buffer_of(request), patience));
    if (request.verb > UINT8_MAX ||
        std::max<uint64_t>(request.head, request.body) > PeerRequest::kLargest) {
      return reply(socket, fail(Code::kInvalid, "a node's request is too large"));
    }
    const size_t size = request.head + request.body;
    try {
      if (buffer.size() < size) buffer.resize(size);
    } catch (const std::bad_alloc&) {
      return fail(Code::kExhausted, "there is no memory for a request");
    }
    VDISK_TRY(socket.receive({buffer.data(), size}, patience));
    VDISK_TRY(may_serve_());
    const std::string_view bytes(buffer.data(), size);
    VDISK_TRY(reply(socket, handlers_.serve(from, {static_cast<uint8_t>(request.verb),
                                                   bytes.substr(0, request.head),
                                                   bytes.substr(request.head)})));
    if (size > 64 * kKiB && !socket.is_readable(100ms)) buffer = std::string();
  }
  return {};
}

}  // namespace vdisk::node
