#include "node/control/data_client.h"

#include <array>
#include <atomic>

#include "base/mutex.h"
#include "base/unix_socket.h"
#include "node/control/data_protocol.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

using data::Verb;

Failure holder_gone() {
  return fail(Code::kUnavailable, "the process that held the store has gone");
}

// One connection to the holder, with the buffer that both processes map.
struct Channel {
  UniqueFd socket;
  data::Buffer buffer;
};

// Uses one channel for each call that is in flight, and keeps idle channels for later calls.
class RemoteDevice final : public blockdev::Device {
 public:
  RemoteDevice(const StoreFolder& folder, blockdev::ImageId id)
      : folder_(folder), id_(std::move(id)) {}

  Status connect() {
    return with_channel([](Channel&) { return Status(); });
  }

  // The size that the last reply gave. A refusal gives it too, so a call past the end of a disk
  // that has shrunk brings the size up to date.
  uint64_t size() override { return size_; }
  bool read_only() override { return !id_.snapshot.empty(); }

  Status read(uint64_t offset, std::span<char> buffer) override {
    return in_steps(buffer.size(), [&](Channel& channel, uint64_t at, uint64_t length) -> Status {
      VDISK_TRY(ask(channel, {data::kVersion, Verb::kRead, offset + at, length}));
      std::copy_n(channel.buffer.get(), length, buffer.data() + at);
      return {};
    });
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return in_steps(
        bytes.size(),
        [&](Channel& channel, uint64_t at, uint64_t length) -> Status {
          bytes.copy(channel.buffer.get(), length, at);
          VDISK_TRY(ask(channel, {data::kVersion, Verb::kWrite, offset + at, length}));
          return {};
        },
        offset);
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return tell(Verb::kZero, offset, length);
  }
  Status flush() override { return tell(Verb::kFlush, 0, 0); }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return tell(Verb::kPrefetch, offset, length);
  }

  Result<std::vector<blockdev::Range>> ranges(uint64_t offset, uint64_t length) override {
    std::vector<blockdev::Range> found;
    VDISK_TRY(with_channel([&](Channel& channel) -> Status {
      const uint64_t count =
          VDISK_TRY(ask(channel, {data::kVersion, Verb::kRanges, offset, length}));
      for (uint64_t i = 0; i < std::min(count, data::kBufferSize / 8); ++i) {
        const auto word = load<uint64_t>(channel.buffer.get() + 8 * i);
        found.push_back({std::exchange(offset, offset + word / 2), word / 2, word % 2 == 1});
      }
      return {};
    }));
    return found;
  }

 private:
  Result<uint64_t> ask(Channel& channel, const data::Request& request, UniqueFd* memory = nullptr) {
    const std::string_view name = request.verb == Verb::kAttach ? id_.snapshot : std::string_view();
    std::array<char, data::kMaxPacket> storage;
    std::string_view packet;
    if (send_packet(channel.socket.get(), data::packet_of(request, name))) {
      packet = receive_packet(channel.socket.get(), storage, memory);
    }
    if (packet.size() < sizeof(data::Reply)) return holder_gone();
    const auto reply = load<data::Reply>(packet.data());
    if (reply.code == 0 || request.verb != Verb::kAttach) size_ = reply.size;
    if (reply.code == 0) return reply.count;
    return fail(static_cast<Code>(reply.code), "{}", packet.substr(sizeof reply));
  }

  // Returns an idle channel, or opens another. If either process lacks the descriptors or threads
  // for another, a device that has channels waits for one of those instead of failing.
  Result<Channel> take_channel() {
    MutexLock lock(mutex_);
    if (idle_.empty()) {
      lock.unlock();
      auto opened = open_channel();
      lock.lock();
      has_channels_ = has_channels_ || opened;
      if (!opened.is(Code::kExhausted) || !has_channels_) return opened;
      while (idle_.empty()) became_idle_.wait(lock);
    }
    Channel channel = std::move(idle_.back());
    idle_.pop_back();
    return channel;
  }

  Result<Channel> open_channel() {
    auto socket = connect_unix(folder_.short_path(kDataSocket), SOCK_SEQPACKET, "");
    if (socket.is(Code::kExhausted)) return Failure(socket.error());
    if (!socket) return holder_gone();
    Channel channel{std::move(*socket), {}};
    UniqueFd memory;
    VDISK_TRY(ask(channel, {data::kVersion, Verb::kAttach, id_.disk.value, id_.generation.value},
                  &memory));
    channel.buffer = data::map_buffer(memory.get());
    if (!channel.buffer) return fail(Code::kExhausted, "cannot map the store's buffer");
    return channel;
  }

  template <typename Use>
  Status with_channel(const Use& use) {
    Channel channel = VDISK_TRY(take_channel());
    Status status = use(channel);
    const MutexLock lock(mutex_);
    idle_.push_back(std::move(channel));
    became_idle_.notify_one();
    return status;
  }

  Status tell(Verb verb, uint64_t offset, uint64_t length) {
    return with_channel([&](Channel& channel) -> Status {
      VDISK_TRY(ask(channel, {data::kVersion, verb, offset, length}));
      return {};
    });
  }

  // Splits a transfer of `total` bytes into steps that fit the buffer. Given the disk `offset` at
  // which the transfer starts, each step but the last ends at a block boundary.
  template <typename Step>
  Status in_steps(uint64_t total, const Step& step, uint64_t offset = 0) {
    return with_channel([&](Channel& channel) -> Status {
      uint64_t done = 0;
      do {
        uint64_t length = total - done;
        if (length > data::kBufferSize) length = data::kBufferSize - (offset + done) % kBlockSize;
        VDISK_TRY(step(channel, done, length));
        done += length;
      } while (done < total);
      return {};
    });
  }

  const StoreFolder& folder_;
  const blockdev::ImageId id_;
  std::atomic<uint64_t> size_ = 0;
  Mutex mutex_;
  CondVar became_idle_;
  std::vector<Channel> idle_ VDISK_GUARDED_BY(mutex_);
  bool has_channels_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace

Result<std::unique_ptr<blockdev::Device>> attach_remotely(const StoreFolder& folder,
                                                          const blockdev::ImageId& id) {
  auto device = std::make_unique<RemoteDevice>(folder, id);
  VDISK_TRY(device->connect());
  return device;
}

}  // namespace vdisk::node
