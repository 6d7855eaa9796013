// The encoding of frames and layouts, and what the decoder does with damaged ones.
#include "metastore/frsm/wire.h"
#include "base/checksum.h"
#include "metastore/frsm/engine.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"

namespace vdisk::test {
namespace {

namespace frsm = metastore::frsm;

constexpr StoreId kCluster{3};

frsm::Frame frame_of_every_kind() {
  const frsm::Round round{0, {2}, 3};
  const auto state =
      std::make_shared<const frsm::KeyState>(frsm::KeyState{{1, 2}, {2}, 4, true, "v"});
  const frsm::Page page{{"a", "z"}, {{"b", state}, {"c", state}}};
  const auto request = [&](const frsm::Operation& operation) {
    return frsm::Request{round, 1, 2, {}, {}, std::make_shared<const frsm::Operation>(operation)};
  };
  return {{{1}, {1}},
          {{2}, {1}},
          1,
          {},
          {},
          {frsm::Heartbeat{{}, {round}, {1, {{{1}, 2, 3}}}}, frsm::HeartbeatReply{{}, {round}},
           frsm::Prepare{round, "k", {}, 0}, frsm::Promise{round, {1}, state},
           frsm::Accept{round, "k", state}, frsm::Accepted{round}, frsm::Purge{round, "k"},
           frsm::Compare{round, page.span, 1, true}, frsm::ListKeys{round, page.span, 2},
           frsm::Copy{round, page}, frsm::Seal{round}, frsm::PageReply{round, true, {}, page},
           request(frsm::Read{"k"}), request(metastore::Mutation::cas("k", {1, 2}, "v")),
           request(frsm::List{page.span, 1}),
           frsm::Reply{1, 2, frsm::ReplyCode::kDone, {}, state, page}}};
}

std::string with_checksum(std::string bytes) {
  const size_t body = bytes.size() - sizeof(uint64_t);
  store(&bytes[body], checksum(std::string_view(bytes).substr(0, body)));
  return bytes;
}

TEST_CASE("frsm wire: a frame comes back whole, and never cut, damaged or of another version") {
  const std::string bytes = frsm::encode_frame(kCluster, frame_of_every_kind());
  CHECK(frsm::encode_frame(kCluster, must(frsm::decode_frame(kCluster, bytes))) == bytes);
  CHECK(frsm::decode_frame({4}, bytes).is(Code::kDenied));
  CHECK(frsm::decode_frame(kCluster, with_checksum("\2" + bytes.substr(1))).is(Code::kUnsupported));
  for (size_t at = 0; at < bytes.size(); ++at) {
    std::string damaged = bytes;
    damaged[at] ^= 4;
    CHECK(frsm::decode_frame(kCluster, damaged).is(Code::kCorrupt));
    CHECK(frsm::decode_frame(kCluster, bytes.substr(0, at)).is(Code::kCorrupt));
  }
}

TEST_CASE("frsm wire: whatever gets past the decoder, a node survives") {
  const std::string bytes = frsm::encode_frame(kCluster, frame_of_every_kind());
  frsm::Tuning tuning;
  tuning.ranges = 1;
  const auto layout = frsm::Layout::first(kCluster, {{2}, "", "", "", {1}}, tuning.ranges);
  Random random(1);
  size_t refused = 0;
  constexpr size_t kTries = 20000;
  for (size_t round = 0; round < kTries; ++round) {
    std::string changed = bytes;
    for (uint64_t left = random.between(1, 3); left > 0; --left) {
      random.pick(changed) =
          static_cast<char>(random.percent(70) ? random.between(0, 3) : random.next());
    }
    auto frame = frsm::decode_frame(kCluster, with_checksum(changed));
    refused += frame ? 0 : 1;
    if (!frame) continue;
    frsm::Engine engine(
        {{{2}, {1}}, tuning, layout, frsm::RangeStates{{0, frsm::kBootstrapRangeState}}});
    engine.tick();
    if (engine.take_actions().commit) engine.table().on_committed();
    engine.receive(std::move(*frame));
    engine.take_actions();
  }
  CHECK(refused > kTries / 10);
  CHECK(refused < kTries * 9 / 10);
}

TEST_CASE("frsm wire: a layout that breaks its invariants is refused") {
  const auto sound = frsm::Layout::first(kCluster, {{2}, "n", "z", "h:1", {1}}, 4);
  CHECK(must(frsm::decode_layout(frsm::encode_layout(sound))) == sound);
  const auto is_refused = [&](const std::function<void(frsm::RangeLayout&)>& harm) {
    frsm::Layout layout = sound;
    harm(layout.ranges[1]);
    return frsm::decode_layout(frsm::encode_layout(layout)).is(Code::kCorrupt);
  };
  CHECK(is_refused([](frsm::RangeLayout& range) { range.leader = {9}; }));
  CHECK(is_refused([](frsm::RangeLayout& range) { range.next = {{9}}; }));
  CHECK(is_refused([](frsm::RangeLayout& range) { range.voters = {{2}, {2}}; }));
  CHECK(is_refused([](frsm::RangeLayout& range) { range.term = {2}; }));
}

}  // namespace
}  // namespace vdisk::test
