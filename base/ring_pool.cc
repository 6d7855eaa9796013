#include "base/ring_pool.h"

#include <liburing.h>

#include <cerrno>

namespace vdisk::inline base {
namespace {

constexpr size_t kMostRings = 16;

}  // namespace

class RingPool::Ring {
 public:
  Ring() : error_(-io_uring_queue_init(File::kMostReads, &ring_, 0)), is_usable_(error_ == 0) {}
  Ring(const Ring&) = delete;
  ~Ring() {
    if (error_ == 0) io_uring_queue_exit(&ring_);
  }

  bool is_usable() const { return is_usable_; }
  bool lacked_descriptor() const { return error_ == EMFILE || error_ == ENFILE; }

  bool read_cached(int fd, std::span<File::Read> reads) {
    for (File::Read& read : reads) {
      io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
      io_uring_prep_readv(entry, fd, read.parts.data(), read.parts.size(), read.offset);
      entry->rw_flags = RWF_NOWAIT;
      io_uring_sqe_set_data(entry, &read);
    }
    const int submitted = io_uring_submit(&ring_);
    // After a partial submission the ring is discarded. The entries that are left in it must never
    // be submitted, since their buffers will be gone.
    is_usable_ = submitted == static_cast<int>(reads.size());
    bool is_supported = is_usable_;
    for (int left = submitted; left > 0;) {
      io_uring_cqe* done = nullptr;
      const int waited = io_uring_wait_cqe(&ring_, &done);
      if (waited == -EINTR || waited == -EAGAIN) continue;
      VDISK_CHECK(waited == 0);
      File::Read& read = *static_cast<File::Read*>(io_uring_cqe_get_data(done));
      read.is_done = done->res == static_cast<int64_t>(size_of(read.parts));
      is_supported = is_supported && done->res != -EOPNOTSUPP;
      io_uring_cqe_seen(&ring_, done);
      --left;
    }
    return is_supported;
  }

 private:
  io_uring ring_{};
  const int error_;  // The errno from creating the ring, or zero.
  bool is_usable_;
};

RingPool::RingPool() = default;
RingPool::~RingPool() = default;

bool RingPool::read_cached(int fd, std::span<File::Read> reads) {
  VDISK_CHECK(reads.size() <= File::kMostReads);
  MutexLock lock(mutex_);
  if (idle_.empty()) {
    if (made_ == kMostRings) return true;
    idle_.push_back(std::make_unique<Ring>());
    ++made_;
  }
  std::unique_ptr<Ring> ring = std::move(idle_.back());
  idle_.pop_back();
  lock.unlock();
  const bool is_supported =
      ring->is_usable() ? ring->read_cached(fd, reads) : ring->lacked_descriptor();
  lock.lock();
  ring->is_usable() ? idle_.push_back(std::move(ring)) : void(--made_);
  return is_supported;
}

}  // namespace vdisk::inline base
