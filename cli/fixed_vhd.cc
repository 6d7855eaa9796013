#include "cli/image_io.h"
#include "cli/vhd_footer.h"

namespace vdisk::cli {
namespace {

using node::Chunk;

// Holds back a sector that could be the footer until it is known whether anything follows.
class FooterDropper final : public Source {
 public:
  explicit FooterDropper(std::unique_ptr<Source> raw) : raw_(std::move(raw)) {}

  Result<std::optional<Chunk>> next() override {
    if (!ahead_) ahead_ = VDISK_TRY(raw_->next());
    if (holding_ && (*ahead_ || raw_->size() != held_at_ + VhdFooter::kSize)) {
      holding_ = false;
      return Chunk{held_at_, held_};
    }
    std::optional<Chunk> chunk = *std::exchange(ahead_, std::nullopt);
    if (chunk && chunk->bytes.size() >= VhdFooter::kSize) hold_if_footer(*chunk);
    return chunk;
  }
  uint64_t size() override { return holding_ ? held_at_ : raw_->size(); }
  std::optional<uint64_t> known_size() override { return raw_->known_size(); }

 private:
  void hold_if_footer(Chunk& chunk) {
    const size_t before = chunk.bytes.size() - VhdFooter::kSize;
    const auto footer = VhdFooter::in(chunk.bytes.substr(before));
    if (!footer || footer->type != VhdFooter::kFixed || footer->disk_size != chunk.offset + before)
      return;
    holding_ = true;
    held_at_ = footer->disk_size;
    held_ = chunk.bytes.substr(before);
    chunk.bytes = chunk.bytes.substr(0, before);
  }

  const std::unique_ptr<Source> raw_;
  std::optional<std::optional<Chunk>> ahead_;  // What raw_ gave, if it has not been passed on.
  bool holding_ = false;
  uint64_t held_at_ = 0;
  std::string held_;
};

}  // namespace

std::unique_ptr<Source> without_vhd_footer(std::unique_ptr<Source> raw) {
  return std::make_unique<FooterDropper>(std::move(raw));
}

}  // namespace vdisk::cli
