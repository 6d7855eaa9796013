#include "blockdev/space/extent_copier.h"

#include "blockdev/io/extent_reader.h"

namespace vdisk::blockdev {
namespace {

using extentstore::kSliceBlocks;
using vdiskmap::Extent;
using vdiskmap::ExtentId;

constexpr uint64_t kSliceBytes = kSliceBlocks * kBlockSize;

bool is_worth_packing(uint64_t packed, uint64_t plain) { return packed <= plain - plain / 8; }

// The address in a moved block's label. It tells a reader without the maps which block of which
// extent this is.
uint64_t address_of(ExtentId id, uint32_t index) {
  return id.value * vdiskmap::kMaxExtentBlocks + index;
}

std::vector<uint32_t> indexes_of(const vdiskmap::BlockSet& blocks) {
  std::vector<uint32_t> indexes;
  for (uint32_t index = 0; index < blocks.size(); ++index) {
    if (blocks[index]) indexes.push_back(index);
  }
  return indexes;
}

}  // namespace

uint64_t ExtentCopier::estimate_saving(const Extent& extent, const vdiskmap::BlockSet& blocks) {
  constexpr size_t kOneSliceIn = 8;
  const auto indexes = indexes_of(blocks);
  vdiskmap::BlockSet sample;
  for (size_t i = 0; i < indexes.size(); ++i)
    sample[indexes[i]] = i / kSliceBlocks % kOneSliceIn == 0;
  const std::string data = read_stored(groups_, lease_, extent, sample).value_or("");
  uint64_t packed = 0;
  for (size_t at = 0; at < data.size(); at += kSliceBytes) {
    packed += packer_.pack(0, std::string_view(data).substr(at, kSliceBytes)).size();
  }
  if (data.empty() || !is_worth_packing(packed, data.size())) return 0;
  return (data.size() - packed) * indexes.size() / sample.count();
}

Status ExtentCopier::add(ExtentId id, vdiskmap::StoredExtent moved, std::string_view data,
                         bool compress) {
  Extent& extent = moved.extent;
  const auto indexes = indexes_of(extent.stored);
  std::vector<std::string> slices;
  uint64_t packed = 0;
  for (size_t at = 0; compress && at < data.size(); at += kSliceBytes) {
    const uint64_t address = address_of(id, indexes[at / kBlockSize]);
    packed += slices.emplace_back(packer_.pack(address, data.substr(at, kSliceBytes))).size();
  }
  extent.slices.clear();
  VDISK_TRY(compress && is_worth_packing(packed, data.size()) ? add_packed(extent, slices)
                                                              : add_plain(id, extent, data));
  bytes_ += bytes_of(extent).second;
  moved_.push_back({id, std::move(moved)});
  return {};
}

Status ExtentCopier::add_plain(ExtentId id, Extent& extent, std::string_view data) {
  if (!plain_) plain_ = VDISK_TRY(groups_.create({}, SpacePriority::kCopy));
  VDISK_TRY(plain_->check_free_space(data.size(), SpacePriority::kCopy));
  std::vector<extentstore::NewRecord> records;
  for (const uint32_t index : indexes_of(extent.stored)) {
    records.push_back(
        extentstore::NewRecord::data(address_of(id, index), &data[records.size() * kBlockSize]));
  }
  extent.group = plain_->id();
  extent.start = VDISK_TRY(plain_->append(records, caching_)).value;
  return plain_->replicate();
}

Status ExtentCopier::add_packed(Extent& extent, std::vector<std::string>& slices) {
  for (const std::string& slice : slices) extent.slices.push_back(slice.size());
  if (!packed_) packed_ = VDISK_TRY(groups_.create_packed());
  VDISK_TRY(
      groups_.local_space().check(packed_->drive(), bytes_of(extent).second, SpacePriority::kCopy));
  extent.group = packed_->id();
  extent.start = VDISK_TRY(packed_->append(slices));
  return {};
}

Result<std::vector<ExtentCopier::Moved>> ExtentCopier::finish() {
  if (const auto writer = std::move(plain_)) VDISK_TRY(writer->seal());
  if (const auto writer = std::move(packed_)) VDISK_TRY(groups_.seal(*writer));
  bytes_ = 0;
  return std::exchange(moved_, {});
}

}  // namespace vdisk::blockdev
