// The protocol's values as bytes. See docs/formats.md.
#pragma once

#include <string>
#include <string_view>

#include "metastore/frsm/actions.h"
#include "metastore/frsm/planner.h"

namespace vdisk::metastore::frsm {

inline constexpr uint64_t kProtocolVersion = 1;
// Of layouts, presences and promises, which must stay readable when the messages change.
inline constexpr uint64_t kStoredFormat = 1;
inline constexpr size_t kMaxFrameBytes = 4 * kMiB;

std::string encode_frame(StoreId cluster, const Frame& frame);
// kUnsupported for another version, kDenied for another cluster, and otherwise kCorrupt.
Result<Frame> decode_frame(StoreId cluster, std::string_view bytes);

std::string encode_layout(const Layout& layout);
Result<Layout> decode_layout(std::string_view bytes);

std::string encode_presence(const Presence& presence);
Result<Presence> decode_presence(std::string_view bytes);

std::string encode_range_state(const RangeState& state);
Result<RangeState> decode_range_state(std::string_view bytes);

}  // namespace vdisk::metastore::frsm
