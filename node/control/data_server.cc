#include "node/control/data_server.h"

#include <fcntl.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <system_error>

#include "base/headroom.h"
#include "base/text.h"
#include "base/unix_socket.h"
#include "node/control/data_protocol.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

using data::Verb;

constexpr size_t kMaxClients = 4096;
// Clients are refused when only this much is left, so that commands and the store itself can work.
constexpr uint64_t kDescriptorsLeftByMounts = 96;
constexpr uint64_t kThreadsLeftByMounts = 16;

// Answers the client's first request with the reason. It reads that request first, because closing
// a socket that has unread data would make the client lose the answer.
void refuse_session(int socket, const Error& reason) {
  std::array<char, data::kMaxPacket> storage;
  if (pollfd polled{socket, POLLIN, 0}; ::poll(&polled, 1, 200) <= 0) return;
  receive_packet(socket, storage);
  const data::Reply reply{static_cast<uint64_t>(reason.code), 0, 0};
  std::ignore = send_packet(socket, data::packet_of(reply, reason.message));
}

// One client's connection.
class Session {
 public:
  Session(int socket, Control& control) : socket_(socket), control_(control) {}

  void run() {
    std::array<char, data::kMaxPacket> storage;
    while (true) {
      const std::string_view packet = receive_packet(socket_, storage);
      if (packet.size() < sizeof(data::Request)) return;
      const auto request = load<data::Request>(packet.data());
      UniqueFd buffer;
      const auto count =
          device_ ? perform(request) : attach(request, packet.substr(sizeof request), buffer);
      const data::Reply reply{count ? 0 : static_cast<uint64_t>(count.error().code),
                              device_ ? device_->size() : 0, count.value_or(0)};
      const std::string answer = data::packet_of(reply, count ? "" : count.error().message);
      if (!send_packet(socket_, answer, buffer.get())) return;
    }
  }

 private:
  Result<uint64_t> attach(const data::Request& request, std::string_view snapshot,
                          UniqueFd& memory) {
    if (request.version != data::kVersion || request.verb != Verb::kAttach) {
      return fail(Code::kUnsupported, "the store is held by another release of vdisk; restart it");
    }
    // The buffer is sealed, because a client that shrank it would crash this process.
    memory.reset(::memfd_create("vdisk-data", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (!memory || ::ftruncate(memory.get(), data::kBufferSize) != 0 ||
        ::fcntl(memory.get(), F_ADD_SEALS, F_SEAL_SHRINK) != 0 ||
        !(buffer_ = data::map_buffer(memory.get()))) {
      return fail_errno(errno, "cannot share a buffer");
    }
    device_ =
        VDISK_TRY(control_.attach({{request.offset}, std::string(snapshot), {request.length}}));
    return 0;
  }

  Result<uint64_t> perform(const data::Request& request) {
    const auto& [version, verb, offset, length] = request;
    const bool fits = length <= data::kBufferSize;
    if (verb == Verb::kRead && fits) {
      VDISK_TRY(device_->read(offset, {buffer_.get(), length}));
    } else if (verb == Verb::kWrite && fits) {
      VDISK_TRY(device_->write(offset, {buffer_.get(), length}));
    } else if (verb == Verb::kZero) {
      VDISK_TRY(device_->zero(offset, length));
    } else if (verb == Verb::kFlush) {
      VDISK_TRY(device_->flush());
    } else if (verb == Verb::kPrefetch) {
      VDISK_TRY(device_->prefetch(offset, length));
    } else if (verb == Verb::kRanges) {
      const auto ranges = VDISK_TRY(device_->ranges(offset, length));
      const size_t count = std::min(ranges.size(), data::kBufferSize / 8);
      for (size_t i = 0; i < count; ++i) {
        store(buffer_.get() + 8 * i, ranges[i].length * 2 + (ranges[i].data ? 1 : 0));
      }
      return count;
    } else {
      return fail(Code::kInvalid, "the request makes no sense");
    }
    return 0;
  }

  const int socket_;
  Control& control_;
  data::Buffer buffer_;
  std::unique_ptr<blockdev::Device> device_;
};

}  // namespace

Result<std::unique_ptr<DataServer>> DataServer::start(const StoreFolder& folder, Control& control) {
  std::string path = folder.short_path(kDataSocket);
  auto listener =
      VDISK_TRY(listen_unix(path, SOCK_SEQPACKET, quote(folder.path() + "/" + kDataSocket)));
  return std::unique_ptr<DataServer>(new DataServer(std::move(path), std::move(listener), control));
}

DataServer::DataServer(std::string path, UniqueFd listener, Control& control) : control_(control) {
  acceptor_.emplace(std::move(path), std::move(listener),
                    [this](UniqueFd socket) { accept_client(std::move(socket)); });
}

DataServer::~DataServer() {
  acceptor_.reset();
  for (const Client& client : clients_) ::shutdown(client.socket.get(), SHUT_RDWR);
}

void DataServer::accept_client(UniqueFd socket) {
  std::erase_if(clients_, [](const Client& client) { return client.gone.load(); });
  if (const Status started = start_session(socket); !started)
    refuse_session(socket.get(), started.error());
}

// Takes the socket only if it succeeds.
Status DataServer::start_session(UniqueFd& socket) {
  if (clients_.size() >= kMaxClients)
    return fail(Code::kExhausted, "mounts have {} connections, which is the most", kMaxClients);
  VDISK_TRY(check_headroom(
      {std::min(descriptor_limit() / 8, kDescriptorsLeftByMounts), kThreadsLeftByMounts}));
  Client& client = clients_.emplace_back();
  client.socket = std::move(socket);
  try {
    client.thread = std::jthread([this, &client] {
      Session(client.socket.get(), control_).run();
      ::shutdown(client.socket.get(), SHUT_RDWR);
      client.gone = true;
    });
  } catch (const std::system_error& error) {
    socket = std::move(client.socket);
    clients_.pop_back();
    return fail(Code::kExhausted, "the server cannot start a thread: {}", error.what());
  }
  return {};
}

}  // namespace vdisk::node
