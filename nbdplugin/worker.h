// Stands between one of nbdkit's worker threads and its client's socket. It follows the NBD
// requests and replies that pass, in order to work around two weaknesses of nbdkit.
//
// When nbdkit 1.32 sees a connection fail, it forgets the socket. If another worker still has a
// reply to send, that worker then aborts the process. So the invariant here is that nbdkit sees a
// connection fail only when none of its other requests is unanswered:
// - A send never fails. If the socket does, the client is disconnected and the reply is dropped.
// - A request header that is truncated or malformed reads as an orderly end of the stream.
// - A write whose data is truncated does read as a failure, since data is never made up. That
//   failure is held back until the connection's other requests have been answered.
//
// nbdkit also keeps, for each worker, a buffer as large as the worker's largest request so far.
// Buffers of over 2 MiB come out of one budget for the whole server. Once that is spent, each
// client's large requests run one at a time, and their memory is released after each.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <functional>
#include <span>

#include "nbdplugin/client.h"

namespace vdisk::nbdplugin {

// The allowances that all workers of all clients share. Each member holds what is left.
struct WorkerBudget {
  static constexpr int64_t kMaxInvalidRequests = 1000;

  std::atomic<int64_t> buffer_bytes;
  // nbdkit logs each invalid request. Once this allowance is used up, a worker pauses before it
  // answers another, so that no client can fill the log's drive. ClientRegistry refills it.
  std::atomic<int64_t> invalid_requests = kMaxInvalidRequests;
};

// Only its own worker thread uses it.
class Worker {
 public:
  // These do the real I/O, on a plain socket or a TLS session. Each returns how many bytes it has
  // moved, or zero or less if it could move none.
  using Receive = std::function<ssize_t(std::span<char>)>;
  using Send = std::function<ssize_t(std::span<const char>)>;

  Worker(const Clock& clock, Client& client, WorkerBudget& budget)
      : clock_(clock), client_(client), budget_(budget) {}
  Worker(const Worker&) = delete;
  ~Worker();

  // These take the place of nbdkit's reads and writes of the socket. receive() returns the number
  // of bytes, or zero for the end of the stream.
  size_t receive(std::span<char> buffer, const Receive& from_socket);
  void send(std::span<const char> bytes, const Send& to_socket);

  // Reports a realloc() by nbdkit on this thread, which may be that of the request's buffer.
  void note_allocation(void* address, size_t size);
  // Reports that the request has reached the plugin, which means that nbdkit found it valid.
  void note_valid_request() { is_valid_ = true; }

 private:
  size_t receive_header(std::span<char> header, const Receive& from_socket);
  void budget_buffer();
  void begin_reply(std::span<const char> header);
  void finish_request();

  const Clock& clock_;
  Client& client_;
  WorkerBudget& budget_;
  std::span<char> buffer_;  // nbdkit's buffer for this worker's reads and writes.
  int64_t budgeted_ = 0;    // How many bytes this worker has taken from the budget.

  // These describe the request that this worker is serving, if it has one.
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
