#include "node/cluster/peer_server.h"

#include <fcntl.h>
#include <sys/socket.h>

#include "base/ids.h"
#include "node/cluster/peer_wire.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

constexpr size_t kMostCallers = 2048;
// Longer than a caller keeps an idle connection.
constexpr auto kLongestSilence = 120s;

Socket::Patience for_at_most(steady_clock::duration time) {
  return [end = steady_clock::now() + time] {
    return steady_clock::now() < end ? Status() : fail(Code::kUnavailable, "the caller is silent");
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
  for (const Caller& caller : callers_) ::shutdown(caller.fd.get(), SHUT_RDWR);
}

void PeerServer::adopt(UniqueFd fd) {
  const std::lock_guard lock(mutex_);
  std::erase_if(callers_, [](const Caller& caller) { return caller.gone.load(); });
  UniqueFd second(::fcntl(fd.get(), F_DUPFD_CLOEXEC, 0));
  if (!second || callers_.size() >= kMostCallers) return;
  Caller& caller = callers_.emplace_back();
  caller.fd = std::move(second);
  caller.thread = std::jthread([this, &caller, fd = std::move(fd)]() mutable {
    best_effort(serve(std::move(fd)));  // It ends only by the caller's doing, who knows why.
    ::shutdown(caller.fd.get(), SHUT_RDWR);
    caller.gone = true;
  });
}

Status PeerServer::serve(UniqueFd fd) {
  Socket socket = VDISK_TRY(Socket::accept(std::move(fd), tls_, for_at_most(5s)));
  peer_wire::Hello hello;
  VDISK_TRY(socket.receive(peer_wire::room_of(hello), for_at_most(5s)));
  if (hello.version != peer_wire::kVersion) {
    return reply(socket, fail(Code::kUnsupported, "it speaks protocol version {}, not {}",
                              peer_wire::kVersion, hello.version));
  }
  if (hello.cluster != cluster_.value || hello.to != self_.value) {
    return reply(socket,
                 fail(Code::kUnavailable, "its address now belongs to node {} of cluster {}",
                      format_id(self_.value), format_id(cluster_.value)));
  }
  VDISK_TRY(reply(socket, ""));

  for (std::string buffer; socket.is_readable(kLongestSilence);) {
    const Socket::Patience patience = for_at_most(30s);
    peer_wire::Request request;
    VDISK_TRY(socket.receive(peer_wire::room_of(request), patience));
    if (request.verb > UINT8_MAX ||
        std::max<uint64_t>(request.head, request.body) > PeerRequest::kLargest) {
      return reply(socket, fail(Code::kInvalid, "a node's request is too large"));
    }
    const size_t size = request.head + request.body;
    if (buffer.size() < size) buffer.resize(size);
    VDISK_TRY(socket.receive({buffer.data(), size}, patience));
    const std::string_view bytes(buffer.data(), size);
    VDISK_TRY(reply(socket, services_.serve({hello.from}, {static_cast<uint8_t>(request.verb),
                                                           bytes.substr(0, request.head),
                                                           bytes.substr(request.head)})));
    if (size > 64 * kKiB && !socket.is_readable(100ms)) buffer = std::string();
  }
  return {};
}

}  // namespace vdisk::node
