// Defines raw_stream(), which input.h declares.
#include "cli/images/input.h"
#include "cli/images/vhd_footer.h"

namespace vdisk::cli {
namespace {

// Holds back a sector that could be a VHD's footer until it is known whether anything follows.
class RawStream final : public Source {
 public:
  explicit RawStream(std::unique_ptr<Input> input) : input_(std::move(input)) {}

  Result<std::optional<node::Chunk>> next() override {
    if (!ahead_) ahead_ = VDISK_TRY(input_->next());
    if (holding_ && (*ahead_ || input_->size() != held_at_ + VhdFooter::kSize)) {
      holding_ = false;
      return node::Chunk{held_at_, held_};
    }
    std::optional<node::Chunk> chunk = *std::exchange(ahead_, std::nullopt);
    if (chunk) hold_if_footer(*chunk);
    if (!chunk && has_dmg_trailer(input_->tail(), input_->size())) {
      return fail(Code::kUnsupported,
                  "{} turned out to be a DMG, which shows only at its end; add --format dmg",
                  input_->name());
    }
    return chunk;
  }
  uint64_t size() override { return holding_ ? held_at_ : input_->size(); }
  std::optional<uint64_t> known_size() override { return input_->known_size(); }

 private:
  void hold_if_footer(node::Chunk& chunk) {
    if (!VhdFooter::ends_fixed_image(chunk.bytes, chunk.offset + chunk.bytes.size())) return;
    const size_t before = chunk.bytes.size() - VhdFooter::kSize;
    holding_ = true;
    held_at_ = chunk.offset + before;
    held_ = chunk.bytes.substr(before);
    chunk.bytes = chunk.bytes.substr(0, before);
  }

  const std::unique_ptr<Input> input_;
  // A result of input_->next() that has yet to be passed on. It may itself be the end of the input.
  std::optional<std::optional<node::Chunk>> ahead_;
  bool holding_ = false;
  uint64_t held_at_ = 0;
  std::string held_;
};

}  // namespace

std::unique_ptr<Source> raw_stream(std::unique_ptr<Input> input) {
  return std::make_unique<RawStream>(std::move(input));
}

}  // namespace vdisk::cli
