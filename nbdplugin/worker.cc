#include "nbdplugin/worker.h"

#include <sys/mman.h>
#include <unistd.h>

#include <utility>

#include "base/bytes.h"
#include "nbdplugin/nbd_protocol.h"

namespace vdisk::nbdplugin {
namespace {

// The buffer for a request of up to this length does not count against the budget.
constexpr uint32_t kSmallRequest = 2 * kMiB;
// nbdkit answers a longer read or write with an error. At a write of over twice this length, it
// fails the whole connection.
constexpr uint32_t kLargestRequest = 64 * kMiB;

constexpr auto kPauseAfterInvalidRequest = std::chrono::milliseconds(50);

// Gives the whole pages within `bytes` back to the kernel. They stay mapped, and take memory again
// only when they are written.
void release_pages(std::span<char> bytes) {
  const size_t page = ::sysconf(_SC_PAGESIZE);
  void* start = bytes.data();
  size_t size = bytes.size();
  if (std::align(page, page, start, size) != nullptr)
    ::madvise(start, size - size % page, MADV_DONTNEED);
}

}  // namespace

Worker::~Worker() {
  finish_request();
  budget_.buffer_bytes += budgeted_;
  client_.note_worker_ended();
}

size_t Worker::receive(std::span<char> buffer, const Receive& from_socket) {
  if (left_to_receive_ == 0) return receive_header(buffer, from_socket);
  const ssize_t received = from_socket(buffer);
  if (received <= 0) {
    client_.disconnect_and_drain(1);
    return 0;
  }
  left_to_receive_ -= std::min<uint64_t>(left_to_receive_, received);
  return received;
}

size_t Worker::receive_header(std::span<char> header, const Receive& from_socket) {
  finish_request();
  for (size_t done = 0; done < header.size();) {
    const ssize_t received = from_socket(header.subspan(done));
    if (received <= 0) {
      // If the client has merely closed its sending side between requests, it still gets its
      // replies.
      if (done > 0 || received < 0) client_.disconnect();
      return 0;
    }
    done += received;
  }
  if (header.size() != nbd::kRequestSize ||
      nbd::decode<uint32_t>(header.data()) != nbd::kRequestMagic) {
    client_.disconnect();
    return 0;
  }
  command_ = nbd::decode<uint16_t>(&header[6]);
  length_ = nbd::decode<uint32_t>(&header[24]);
  if (command_ == nbd::kCommandDisconnect) return header.size();
  const bool is_write = command_ == nbd::kCommandWrite;
  if (is_write && length_ > 2 * kLargestRequest) client_.disconnect();
  if (!client_.begin_request()) return 0;

  has_request_ = true;
  is_valid_ = false;
  left_to_receive_ = is_write ? length_ : 0;
  if (is_write || command_ == nbd::kCommandRead) budget_buffer();
  return header.size();
}

// Charges the growth of nbdkit's buffer to the budget. If that is spent, it waits until the client
// has no other request that is outside the budget.
void Worker::budget_buffer() {
  if (length_ <= kSmallRequest || length_ > kLargestRequest || length_ <= budgeted_) return;
  const int64_t more = length_ - budgeted_;
  if (budget_.buffer_bytes.fetch_sub(more) >= more) {
    budgeted_ = length_;
    return;
  }
  budget_.buffer_bytes += more;
  client_.begin_unbudgeted_request();
  is_unbudgeted_ = true;
}

void Worker::note_allocation(void* address, size_t size) {
  const bool has_data = command_ == nbd::kCommandRead || command_ == nbd::kCommandWrite;
  // nbdkit allocates the buffer before it calls the plugin or any filter.
  if (has_request_ && has_data && !is_valid_ && size == length_ && size > buffer_.size())
    buffer_ = {static_cast<char*>(address), size};
}

void Worker::send(std::span<const char> bytes, const Send& to_socket) {
  if (has_request_ && left_to_send_ == 0) begin_reply(bytes);
  left_to_send_ -= std::min<uint64_t>(left_to_send_, bytes.size());
  while (!bytes.empty() && !client_.is_disconnected()) {
    const ssize_t sent = to_socket(bytes);
    if (sent <= 0) client_.disconnect();
    if (sent > 0) bytes = bytes.subspan(sent);
  }
  if (left_to_send_ == 0 && is_last_chunk_) finish_request();
}

// Works out from a reply's header how long the reply or chunk is, and whether it ends the request.
void Worker::begin_reply(std::span<const char> header) {
  if (header.size() < nbd::kSimpleReplySize) return;
  bool is_error = false;
  if (header.size() >= nbd::kChunkSize &&
      nbd::decode<uint32_t>(header.data()) == nbd::kChunkMagic) {
    is_last_chunk_ = (nbd::decode<uint16_t>(&header[4]) & nbd::kChunkIsLast) != 0;
    is_error = (nbd::decode<uint16_t>(&header[6]) & nbd::kChunkIsError) != 0;
    left_to_send_ = nbd::kChunkSize + nbd::decode<uint32_t>(&header[16]);
  } else {
    is_last_chunk_ = true;
    is_error = nbd::decode<uint32_t>(&header[4]) != 0;
    left_to_send_ =
        nbd::kSimpleReplySize + (command_ == nbd::kCommandRead && !is_error ? length_ : 0);
  }
  if (is_error && !is_valid_ && --budget_.invalid_requests < 0 && !client_.is_disconnected())
    clock_.sleep(kPauseAfterInvalidRequest);
}

void Worker::finish_request() {
  if (!std::exchange(has_request_, false)) return;
  is_last_chunk_ = false;
  left_to_send_ = 0;
  if (std::exchange(is_unbudgeted_, false)) {
    release_pages(buffer_.subspan(std::min<size_t>(buffer_.size(), budgeted_)));
    client_.finish_unbudgeted_request();
  }
  client_.finish_request();
}

}  // namespace vdisk::nbdplugin
