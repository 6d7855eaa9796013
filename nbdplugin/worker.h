// Stands between one of nbdkit's worker threads and its client's socket.
//
// When nbdkit 1.32 sees a connection fail, it forgets the socket while other workers may still have
// replies to send, and the next of them aborts the process. So the invariant here is that nbdkit
// sees a connection fail only when no other request of it is unanswered:
// - A send never fails. It ends the connection, and the reply is dropped.
// - A header that is cut or malformed reads as an orderly end of the stream.
// - A write's data that is cut does read as a failure, since data is never made up, but only after
//   the other requests have been answered.
//
// nbdkit also keeps, for each worker, a buffer as large as its largest request. Those of over 2 MiB
// come out of one budget. Once that is spent, a client's large requests run one at a time, and
// their buffers are given back.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <functional>
#include <span>

#include "nbdplugin/client.h"

namespace vdisk::nbdplugin {

// What is left for all workers together.
struct WorkerBudget {
  static constexpr int64_t kMostInvalidRequests = 1000;

  std::atomic<int64_t> buffer_bytes;
  // nbdkit logs each invalid request. Once these are used up, the answers to more come slowly, so
  // that no client can fill the log's drive.
  std::atomic<int64_t> invalid_requests = kMostInvalidRequests;
};

// For its own thread alone.
class Worker {
 public:
  // Each moves some bytes and returns their number, or returns zero or less if it cannot.
  using Receive = std::function<ssize_t(std::span<char>)>;
  using Send = std::function<ssize_t(std::span<const char>)>;

  Worker(Client& client, WorkerBudget& budget) : client_(client), budget_(budget) {}
  Worker(const Worker&) = delete;
  ~Worker();

  // Returns the number of bytes, or zero for the end of the stream.
  size_t receive(std::span<char> buffer, const Receive& from_socket);
  void send(std::span<const char> bytes, const Send& to_socket);

  // nbdkit has just allocated this, which may be the buffer for the request.
  void note_allocation(void* address, size_t size);
  // The request has been handed to the plugin, so nbdkit found no fault with it.
  void note_valid_request() { is_valid_ = true; }

 private:
  size_t receive_header(std::span<char> header, const Receive& from_socket);
  void budget_buffer();
  void begin_reply(std::span<const char> header);
  void finish_request();

  Client& client_;
  WorkerBudget& budget_;
  std::span<char> buffer_;
  int64_t budgeted_ = 0;

  // Of the request that this worker has, if any.
  bool has_request_ = false;
  bool is_valid_ = false;
  bool is_unbudgeted_ = false;
  bool is_last_chunk_ = false;
  uint16_t command_ = 0;
  uint32_t length_ = 0;
  uint64_t left_to_receive_ = 0;
  uint64_t left_to_send_ = 0;
};

}  // namespace vdisk::nbdplugin
