// A cluster as one node sees it, for people.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

struct MemberView {
  frsm::Member member;
  bool is_self = false;
  bool is_up = false;
  std::string problem;  // Why it is not.
  uint64_t leads = 0;   // Ranges.
  uint64_t holds = 0;
  uint64_t changes_behind = 0;
  uint64_t ranges_behind = 0;
  frsm::Term epoch = {};  // Of its layout. Not in the control service.
};

struct ClusterProblem {
  enum class Part : uint8_t { kNode, kEtcd, kMetadata };

  Part part;
  std::string line;
};

struct ClusterView {
  std::string name;
  StoreId id;
  bool tls = false;
  frsm::Term epoch;
  uint64_t ranges = 0;
  uint64_t unavailable = 0;  // These four count ranges.
  uint64_t leader_only = 0;
  uint64_t moving = 0;
  uint64_t away = 0;  // Led by another than their home.
  std::vector<MemberView> members;
  std::vector<ClusterProblem> problems;  // Not in the control service.
  std::vector<std::pair<std::string, uint64_t>> counters;

  // Such as "nodes 'a' and 'b' do not answer"; empty if all do.
  std::string missing() const;
};

}  // namespace vdisk::metastore
