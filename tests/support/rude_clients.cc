#include "tests/support/rude_clients.h"

#include <sys/socket.h>

#include "base/bytes.h"
#include "base/unix_socket.h"
#include "nbdplugin/nbd_protocol.h"
#include "tests/support/check.h"

namespace vdisk::test {
namespace {

namespace nbd = nbdplugin::nbd;

constexpr uint64_t kRudeDiskSize = 32 * kMiB;

std::string handshake_option(uint32_t number, const std::string& data) {
  return nbd::encode(nbd::kOptionMagic) + nbd::encode(number) +
         nbd::encode(static_cast<uint32_t>(data.size())) + data;
}

std::string counted_text(const std::string& text) {
  return nbd::encode(static_cast<uint32_t>(text.size())) + text;
}

// The client's flags, and then: list, info, structured replies, a meta context, and go.
std::string whole_handshake() {
  const std::string name = counted_text(RudeClients::kDisk);
  const std::string choice = name + nbd::encode<uint16_t>(1) + nbd::encode<uint16_t>(3);
  return nbd::encode<uint32_t>(3) + handshake_option(3, "") + handshake_option(6, choice) +
         handshake_option(8, "") +
         handshake_option(10, name + nbd::encode<uint32_t>(1) + counted_text("base:allocation")) +
         handshake_option(nbd::kOptionGo, choice);
}

// Reads and drops replies until the server ends the connection.
void discard_replies(int socket) {
  const timeval patience{120, 0};
  ::setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  std::array<char, 4096> reply;
  ssize_t received = 1;
  while (received > 0) received = ::recv(socket, reply.data(), reply.size(), 0);
  if (received < 0 && errno == EAGAIN) throw std::runtime_error("the server keeps a dead client");
}

}  // namespace

std::string request_header(uint16_t command, uint64_t offset, uint32_t length, uint16_t flags) {
  return nbd::encode(nbd::kRequestMagic) + nbd::encode(flags) + nbd::encode(command) +
         nbd::encode<uint64_t>(UINT32_MAX) + nbd::encode(offset) + nbd::encode(length);
}

void send_raw(const Nbd& client, std::string_view bytes) {
  ::send(nbd_aio_get_fd(client.get()), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

void queue_reads(const Nbd& client, std::string& buffer, int count) {
  for (int i = 0; i < count; ++i) {
    if (nbd_aio_pread(client.get(), buffer.data(), buffer.size(), 0, {}, 0) < 0) throw NbdError();
  }
}

RudeClients::RudeClients(const Sandbox& box, uint64_t seed) : box_(box), random_(seed) {
  spit(box.path("rude.raw"), random_.bytes(kRudeDiskSize));
  box.ok({"import", "--format=raw", box.path("rude.raw"), kDisk});
}

void RudeClients::run_next(const std::string& uri) {
  switch (const int kind = next_kind_++ % kKinds) {
    case 0:
      return kill_copy(uri, "null:");
    case 1:
      return kill_copy(box_.path("rude.raw"), uri);
    case 2:
    case 3:
      return break_handshake(kind == 3);
    default:
      return break_requests(uri, kind - 4);
  }
}

void RudeClients::kill_copy(const std::string& from, const std::string& to) {
  Process copy({"nbdcopy", "--progress=1", "--connections=1", from, to});
  wait_until("nbdcopy is under way",
             [&] { return count_of(copy.out(), "/100") > 1 || !copy.running(); });
  const Outcome outcome = copy.running() ? copy.stop(SIGKILL) : copy.wait();
  if (outcome.code != 0 && outcome.code != 128 + SIGKILL) throw std::runtime_error(outcome.err);
}

void RudeClients::break_handshake(bool with_damage) {
  std::string bytes = whole_handshake();
  if (with_damage) {
    for (uint64_t left = random_.between(1, 3); left > 0; --left)
      random_.pick(bytes) = static_cast<char>(random_.percent(50) ? 0xff : random_.next());
  } else {
    bytes.resize(random_.between(0, bytes.size()));
  }
  const UniqueFd socket = must(connect_unix(box_.socket(), SOCK_STREAM, "the server"));
  ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (random_.percent(30)) return;
  ::shutdown(socket.get(), SHUT_WR);
  discard_replies(socket.get());
}

// Each kind first leaves some reads unanswered, so that the server may send a reply to a socket
// that has been closed.
void RudeClients::break_requests(const std::string& uri, int kind) {
  std::string buffer(512 * kKiB, '\0');
  const Nbd client(uri);
  queue_reads(client, buffer, static_cast<int>(random_.between(8, 14)));
  const std::string write = request_header(nbd::kCommandWrite, 0, 8192) + random_.bytes(8192);
  switch (kind) {
    case 0:
      send_raw(client, write.substr(0, random_.between(1, nbd::kRequestSize - 1)));
      break;
    case 1:
      send_raw(client, write.substr(0, random_.between(nbd::kRequestSize, write.size() - 1)));
      break;
    case 2:
      send_raw(client, random_.bytes(nbd::kRequestSize));
      break;
    case 3:
      send_raw(client,
               request_header(nbd::kCommandWrite, 0, random_.between(65 * kMiB, UINT32_MAX)));
      break;
    case 4:
      for (int i = 0; i < 8; ++i) {
        const uint64_t offset = random_.next() >> random_.between(0, 63);
        const auto length = static_cast<uint32_t>(random_.next() >> random_.between(32, 63));
        send_raw(client,
                 request_header(random_.between(3, 9), offset, length, random_.next() % 32));
      }
      break;
    case 5:
      send_raw(client, request_header(nbd::kCommandDisconnect, 0, 0));
      break;
    default:
      ::shutdown(nbd_aio_get_fd(client.get()), SHUT_RD);
  }
  // Some stay for the first replies, so that the server has seen what they sent before they go.
  for (uint64_t polls = random_.between(0, 6); polls > 0; --polls) nbd_poll(client.get(), 20);
}

}  // namespace vdisk::test
