#include "vdiskmap/id_source.h"

#include <algorithm>

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

Result<uint64_t> IdSource::next_number() { return VDISK_TRY(next_range(1)).first; }

Result<IdRange> IdSource::next_range(uint64_t count) {
  const MutexLock lock(mutex_);
  if (end_ - next_ < count) VDISK_TRY(reserve(1, count));
  return IdRange{std::exchange(next_, next_ + count), count};
}

Result<uint64_t> IdSource::first_unreserved() {
  const auto found = read_record<records::IdCounter>(store_, std::string(keys::kIdCounter));
  VDISK_TRY(unless_gone(found));
  return found ? found->message.next() : 1;
}

Status IdSource::skip_to(uint64_t first) {
  const MutexLock lock(mutex_);
  return reserve(first, 1);
}

Status IdSource::reserve(uint64_t least, uint64_t count) {
  constexpr uint64_t kLargestBatch = 65536;
  while (true) {
    metastore::Mutation mutation{std::string(keys::kIdCounter), {}, {}};
    uint64_t first = least;
    const auto found = read_record<records::IdCounter>(store_, mutation.key);
    VDISK_TRY(unless_gone(found));
    if (found) {
      first = std::max(least, found->message.next());
      mutation.expected = found->version;
    }
    records::IdCounter counter;
    counter.set_next(first + std::max(batch_, count));
    mutation.value = encode_record(counter);
    auto applied = store_.apply(mutation);
    if (applied.is(Code::kConflict)) continue;
    VDISK_TRY(std::move(applied));
    if (first != end_) next_ = first;  // Otherwise the new batch continues the old one.
    end_ = counter.next();
    batch_ = std::min(batch_ * 4, kLargestBatch);
    return {};
  }
}

}  // namespace vdisk::vdiskmap
