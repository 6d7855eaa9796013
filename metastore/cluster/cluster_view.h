// The state of a cluster as one node sees it, for `vdisk status` and for error messages. observe.h
// fills it in.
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
  std::string problem;  // Why the member is not up, if that is known.
  uint64_t leads = 0;   // How many ranges it leads.
  uint64_t holds = 0;   // Of how many ranges it is a replica.
  // These two are the sums of what the leaders report; see frsm::ReplicationLag.
  uint64_t changes_behind = 0;
  uint64_t ranges_behind = 0;
  frsm::Term epoch = {};  // The epoch of its layout. The control service does not carry it.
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
  uint64_t unavailable = 0;  // Ranges that have no leader with a quorum.
  uint64_t leader_only = 0;  // Ranges in leader-only mode.
  uint64_t moving = 0;       // Ranges whose replicas are changing, or have yet to.
  uint64_t away = 0;         // Ranges whose leader is not their home.
  std::vector<MemberView> members;
  std::vector<ClusterProblem> problems;  // The control service does not carry these.
  std::vector<std::pair<std::string, uint64_t>> counters;

  // Returns a phrase such as "nodes 'a' and 'b' do not answer", or "" if all nodes answer.
  std::string missing() const;
};

}  // namespace vdisk::metastore
