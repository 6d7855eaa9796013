// Encodes the protocol's values for the network, for etcd and for the drive. Decoding also checks
// their limits and invariants, such as that a leader is a voter. See docs/internals/formats.md.
#pragma once

#include <string>
#include <string_view>

#include "metastore/frsm/actions.h"
#include "metastore/frsm/planner.h"

namespace vdisk::metastore::frsm {

inline constexpr uint64_t kProtocolVersion = 1;
// The version of layouts, presences and range states. It is apart from kProtocolVersion, since
// those have to stay readable when the messages change.
inline constexpr uint64_t kStoredFormat = 1;
inline constexpr uint64_t kNewestLayout = 2;  // See Layout::version.
inline constexpr size_t kMaxFrameBytes = 4 * kMiB;

std::string encode_frame(StoreId cluster, const Frame& frame);
// Fails with kUnsupported for another protocol version, with kDenied for another cluster, and with
// kCorrupt for a malformed frame.
Result<Frame> decode_frame(StoreId cluster, std::string_view bytes);

std::string encode_layout(const Layout& layout);
Result<Layout> decode_layout(std::string_view bytes);

std::string encode_presence(const Presence& presence);
Result<Presence> decode_presence(std::string_view bytes);

std::string encode_range_state(const RangeState& state);
Result<RangeState> decode_range_state(std::string_view bytes);

}  // namespace vdisk::metastore::frsm
