#include "tests/support/sim_metastore.h"

#include "metastore/cluster/doubt_window.h"

namespace vdisk::test {

class SimMetastore::View final : public metastore::Store {
 public:
  View(SimMetastore& shared, Decide decide)
      : shared_(shared),
        decide_(std::move(decide)),
        id_(++shared.views_),
        doubts_(shared.clock_, tuning_) {}

  std::vector<Result<std::optional<metastore::Entry>>> read_batch(
      std::span<const std::string> keys) override {
    if (decide_("") != CallFate::kArrives) return {keys.size(), unavailable()};
    land_own([&](const std::string& key) { return std::ranges::count(keys, key) > 0; });
    return shared_.truth().read_batch(keys);
  }

  std::vector<Result<metastore::Version>> apply_batch(
      std::span<const metastore::Mutation> batch) override {
    if (batch.empty()) return {};
    const CallFate fate = decide_(batch.front().key);
    const auto began = shared_.clock_.since_boot();
    if (fate == CallFate::kArrives || fate == CallFate::kAnswerLost) {
      land_own([&](const std::string& key) {
        return std::ranges::count(batch, key, &metastore::Mutation::key) > 0;
      });
      auto outcomes = shared_.truth().apply_batch(batch);
      if (fate == CallFate::kArrives) return outcomes;
    }
    if (fate == CallFate::kDelayed) {
      for (const metastore::Mutation& change : batch)
        shared_.delayed_.push_back({id_, change, began + tuning_.patience});
    }
    doubts_.note_doubt(began);
    return {batch.size(), fail(Code::kUnknownOutcome, "the answer was lost")};
  }

  Result<std::vector<metastore::Entry>> scan(std::string_view prefix, std::string_view after,
                                             size_t limit) override {
    if (decide_("") != CallFate::kArrives) return unavailable();
    return shared_.truth().scan(prefix, after, limit);
  }

  Status health() override { return {}; }
  Status reclaim() override { return {}; }
  Status settle() override { return decide_("") == CallFate::kArrives ? Status() : unavailable(); }
  bool has_changes_in_doubt() override {
    return counted(doubts_.has_changes_in_doubt(), shared_.counts.in_doubt_answers);
  }
  bool is_recently_opened() override {
    return counted(doubts_.is_recently_opened(), shared_.counts.recently_opened_answers);
  }

 private:
  static Failure unavailable() { return fail(Code::kUnavailable, "the metastore does not answer"); }

  static bool counted(bool answer, size_t& count) {
    count += answer ? 1 : 0;
    return answer;
  }

  // A view's calls about one key never overtake each other.
  void land_own(const std::function<bool(const std::string&)>& is_about) {
    shared_.land_if(
        [&](const Delayed& one) { return one.view == id_ && is_about(one.change.key); });
  }

  SimMetastore& shared_;
  const Decide decide_;
  const uint64_t id_;
  const metastore::frsm::Tuning tuning_;
  metastore::DoubtWindow doubts_;
};

std::unique_ptr<metastore::Store> SimMetastore::open_view(Decide decide) {
  return std::make_unique<View>(*this, std::move(decide));
}

void SimMetastore::land_delayed() {
  land_if([](const Delayed&) { return true; });
}

void SimMetastore::land_if(const std::function<bool(const Delayed&)>& is_due) {
  std::erase_if(delayed_, [&](const Delayed& one) {
    if (clock_.since_boot() >= one.expires) return true;
    if (!is_due(one)) return false;
    counts.landed_late += truth().apply(one.change) ? 1 : 0;
    return true;
  });
}

}  // namespace vdisk::test
