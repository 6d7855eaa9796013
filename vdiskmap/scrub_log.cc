#include "vdiskmap/scrub_log.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

Result<std::optional<LastScrub>> read_last_scrub(metastore::Store& store) {
  const auto found = read_record<records::LastScrub>(store, std::string(keys::kLastScrub));
  VDISK_TRY(unless_gone(found));
  if (!found) return std::nullopt;
  return LastScrub{found->message.finished(), found->message.damaged_ranges()};
}

Status write_last_scrub(metastore::Store& store, const LastScrub& scrub) {
  records::LastScrub message;
  message.set_finished(scrub.finished);
  message.set_damaged_ranges(scrub.damaged_ranges);
  metastore::Mutation mutation{std::string(keys::kLastScrub), {}, encode_record(message)};
  if (const auto old = VDISK_TRY(store.read(mutation.key))) mutation.expected = old->version;
  const auto written = store.apply(mutation);
  if (written || written.is(Code::kConflict)) return {};  // Another scrub has just ended too.
  return Failure(written.error());
}

}  // namespace vdisk::vdiskmap
