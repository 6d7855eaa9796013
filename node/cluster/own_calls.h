// A node's calls to itself. Those that use a drive run on other threads, so that their callers can
// give up on a drive that hangs, as they would on another node.
#pragma once

#include <list>

#include "base/clock.h"
#include "base/peers.h"

namespace vdisk::node {

// Thread-safe.
class OwnCalls {
 public:
  OwnCalls(NodeId self, const RpcHandlers& handlers);
  OwnCalls(const OwnCalls&) = delete;
  ~OwnCalls();

  std::unique_ptr<Call> start(const PeerRequest& request, std::chrono::milliseconds timeout);
  // Waits for the calls that are running. Later ones run on their callers' threads.
  void stop();

 private:
  struct Outcome;
  struct Worker;
  class InlineCall;
  class WorkerCall;

  // Returns null if no thread can be had.
  Worker* take_worker();
  void work(Worker& worker);

  const NodeId self_;
  const RpcHandlers& handlers_;
  Mutex mutex_;
  bool is_stopped_ VDISK_GUARDED_BY(mutex_) = false;
  std::list<Worker> workers_ VDISK_GUARDED_BY(mutex_);
  // Workers are taken from the back, so that those at the front can time out and end.
  std::vector<Worker*> idle_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::node
