#include "base/page_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#if defined(__x86_64__)
#include <emmintrin.h>
#endif

namespace vdisk::inline base {

void PagePool::Return::operator()(char* buffer) const {
  const MutexLock lock(pool->mutex_);
  pool->idle_.push_back(buffer);
}

PagePool::~PagePool() {
  for (char* buffer : idle_) std::free(buffer);
}

PagePool::Buffer PagePool::take() {
  constexpr size_t kMostBuffers = 16;
  const MutexLock lock(mutex_);
  char* buffer = nullptr;
  if (!idle_.empty()) {
    buffer = idle_.back();
    idle_.pop_back();
  } else if (made_ < kMostBuffers) {
    buffer = static_cast<char*>(std::aligned_alloc(kSize, kSize));
    if (buffer != nullptr) {
      ++made_;
      ::madvise(buffer, kSize, MADV_HUGEPAGE);
    }
  }
  return {buffer, {this}};
}

// Only the drive will read the buffer, so whole cache lines are stored past the CPU's cache. That
// takes a third of the time of an ordinary copy.
void PagePool::fill(const Buffer& buffer, std::span<const iovec> parts) {
  char* to = buffer.get();
  for (const iovec& part : parts) {
    const char* from = static_cast<const char*>(part.iov_base);
    const char* const end = from + part.iov_len;
#if defined(__x86_64__)
    constexpr size_t kLine = 64;
    const size_t head = std::min(part.iov_len, -reinterpret_cast<uintptr_t>(to) % kLine);
    to = std::copy_n(from, head, to);
    from += head;
    for (const char* const last = from + (end - from) / kLine * kLine; from != last;
         from += sizeof(__m128i), to += sizeof(__m128i)) {
      _mm_stream_si128(reinterpret_cast<__m128i*>(to),
                       _mm_loadu_si128(reinterpret_cast<const __m128i*>(from)));
    }
#endif
    to = std::copy(from, end, to);
  }
#if defined(__x86_64__)
  _mm_sfence();
#endif
}

}  // namespace vdisk::inline base
