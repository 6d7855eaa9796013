// Gathers any number of mutations into metastore batches of bounded size.
#pragma once

#include <functional>
#include <utility>
#include <vector>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

// A batch is no transaction. Nothing is sure to be applied until flush() succeeds, and after an
// error any subset may have been applied. It is for one thread, and its destructor does not flush.
class Batch {
 public:
  using OnApplied = std::function<void(metastore::Version)>;

  // Whether a mutation that loses its CAS fails the flush, or is silently skipped.
  enum class Conflicts : bool { kFail, kSkip };

  explicit Batch(metastore::Store& store, Conflicts conflicts = Conflicts::kFail)
      : store_(store), conflicts_(conflicts) {}

  // Flushes if the batch has become full. `on_applied` is called with the key's new version, by the
  // flush that applies the mutation.
  Status add(metastore::Mutation mutation, OnApplied on_applied = {}) {
    bytes_ += kOverhead + (mutation.value ? mutation.value->size() : 0);
    mutations_.push_back(std::move(mutation));
    callbacks_.push_back(std::move(on_applied));
    return bytes_ >= kFull ? flush() : Status();
  }

  Status flush() {
    if (mutations_.empty()) return {};
    const auto results = store_.apply_batch(std::exchange(mutations_, {}));
    const auto callbacks = std::exchange(callbacks_, {});
    bytes_ = 0;
    for (size_t i = 0; i < results.size(); ++i) {
      if (conflicts_ == Conflicts::kSkip && results[i].is(Code::kConflict)) continue;
      if (!results[i]) return Failure(results[i].error());
      if (callbacks[i]) callbacks[i](*results[i]);
    }
    return {};
  }

 private:
  static constexpr size_t kOverhead = 256;
  static constexpr size_t kFull = kMiB;

  metastore::Store& store_;
  const Conflicts conflicts_;
  std::vector<metastore::Mutation> mutations_;
  std::vector<OnApplied> callbacks_;
  size_t bytes_ = 0;
};

}  // namespace vdisk::vdiskmap
