// The store of a cluster, through one of its nodes or as a guest. See docs/metastore.md.
#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "base/log.h"
#include "base/unique_fd.h"
#include "metastore/cluster/cluster_view.h"
#include "metastore/cluster/registry.h"
#include "metastore/frsm/tuning.h"
#include "metastore/options.h"
#include "metastore/store.h"

namespace vdisk::metastore {

struct Liveness {
  frsm::Member member;
  frsm::Life life;  // As last heard.
  frsm::Duration silence;
};

// An operation that finds no quorum fails after Tuning::patience. Once a change has returned
// kUnknownOutcome, this object's next read of the key settles it for good; so does anyone's that
// begins that long after the change did.
class ReplicatedStore : public Store {
 public:
  struct Node {
    NodeId id;
    std::string folder;  // Formatted by ReplicaDb.
    Options options;
    bool passing = false;  // See Presence.
    frsm::Tuning tuning = {};
    Log log = [](std::string_view) {};
    // More problems of this node, for its ClusterView. It is called from any thread.
    std::function<std::vector<std::string>()> problems = {};
  };

  // Waits for nobody.
  static Result<std::unique_ptr<ReplicatedStore>> open(FileSystem& files,
                                                       const ClusterAccess& access,
                                                       const Node& node);
  // A caller that holds nothing, as the benchmark and the tests need.
  static Result<std::unique_ptr<ReplicatedStore>> visit(const ClusterAccess& access,
                                                        const frsm::Tuning& tuning = {});

  // Call it once connections to the node's address are being accepted.
  virtual void note_listening() = 0;
  // Serves a connection to the node's address.
  virtual void adopt(UniqueFd socket) = 0;
  virtual frsm::Layout layout() = 0;
  // With the layout's epoch.
  virtual std::pair<frsm::Term, std::vector<Liveness>> liveness() = 0;
  // See Presence. At first it does.
  virtual void set_holds_data(bool holds) = 0;
  // Just after the start, it waits a moment to hear from the others.
  virtual ClusterView view() = 0;
  // Whether, as far as it knows now, every range has enough replicas that are up.
  virtual bool has_quorum() = 0;
  // kUnavailable until the node knows that its store is the latest, and kCorrupt once it knows that
  // the store is an old copy. Unless this succeeds, its copies of data must not be served either.
  virtual Status check_store() = 0;
  // Hands its ranges to the others, before a stop.
  virtual void leave() = 0;
  // Ends every call with an error, now and from now on.
  virtual void interrupt() = 0;
};

}  // namespace vdisk::metastore
