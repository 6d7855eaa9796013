// The simulator's workload. It submits random reads, changes and lists from random nodes, and
// records their results for check_history.
#pragma once

#include "tests/metastore/frsm/simulator/history.h"
#include "tests/metastore/frsm/simulator/world.h"

namespace vdisk::test {

class Callers {
 public:
  explicit Callers(World& world);

  void stop() { stopped_ = true; }
  // Reads every key once more. Call it only after stop().
  void read_all();
  // Whether every call has ended, or was made by a node that has crashed since.
  bool is_idle();
  // Every call that begins from now on must succeed. failure() describes one that does not.
  void demand_success() { strict_from_ = events_; }
  const std::string& failure() const { return failure_; }

  // Describes a violation of safety in the history, or returns "" if there is none.
  std::string find_violation() const;
  uint64_t calls() const { return open_.size(); }
  uint64_t changes() const { return changes_; }
  uint64_t unknown() const { return unknown_; }

 private:
  // A call that has been made. It is kept after it has ended.
  struct Open {
    SimNode* node;
    frsm::Incarnation incarnation;
    std::string key;
    Call call;
    bool has_ended = false;
  };
  // What a key was last seen to hold, which the next change of it expects.
  struct Seen {
    uint64_t value = 0;
    std::optional<metastore::Version> version;
  };

  void call_later();
  void call(SimNode& node);
  Open& begin(SimNode& node, std::string key);
  bool end(Open& open, const frsm::Reply& reply);
  void read(SimNode& node, const std::string& key);
  void change(SimNode& node, metastore::Mutation mutation, uint64_t expected);
  void list(SimNode& node);
  uint64_t note(const std::string& key, uint64_t value, metastore::Version version);
  uint64_t note(const std::string& key, const frsm::StatePtr& state);

  World& world_;
  const uint64_t change_percent_;
  const uint64_t delete_percent_;
  const Duration pause_;
  std::vector<std::string> keys_;
  // Keys made by Mutation::create_first. No other call may write one until it has been seen.
  std::set<std::string> unwritable_;
  bool stopped_ = false;

  uint64_t events_ = 0;
  uint64_t values_ = 0;
  uint64_t changes_ = 0;
  uint64_t unknown_ = 0;
  uint64_t strict_from_ = Call::kNever;
  std::list<Open> open_;
  std::map<std::string, Seen> seen_;
  std::map<std::string, std::vector<Call>> history_;
  std::map<std::pair<std::string, metastore::Version>, uint64_t> value_of_;
  std::map<uint64_t, metastore::Version> version_of_;
  std::string fault_;
  std::string failure_;
};

}  // namespace vdisk::test
