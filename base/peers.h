// The other nodes of a cluster, and calls to them. An interface, so that a test can be the network.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/fields.h"
#include "base/ids.h"
#include "base/result.h"

namespace vdisk::inline base {

struct PeerState {
  NodeId id;
  std::string name;
  std::string zone;
  bool takes_data = true;  // It has run, and is not being drained or removed.
  bool is_up = true;
  std::chrono::milliseconds silence = {};  // At most as long as this node has been running.
  uint64_t life = 0;                       // Rises each time that it starts.
  std::string address = {};
  bool is_leaving = false;  // It is being removed, or has been replaced.
};

// A request that has been sent. Destroying it stops the waiting, and not the request.
class Call {
 public:
  virtual ~Call() = default;

  // Whether the outcome has begun to arrive within `patience`.
  virtual bool wait(std::chrono::microseconds patience) = 0;
  // The answer, or the node's error. kUnavailable if there was neither in time, or the node has
  // gone silent; then the request may yet be carried out. Only once.
  virtual Result<std::string> finish() = 0;
};

struct PeerRequest {
  static constexpr size_t kLargest = 8 * kMiB;  // Of each part, and of an answer.

  uint8_t verb = 0;
  std::string_view head;
  std::string_view body;
  bool uses_drive = false;  // It may wait for a drive that hangs.
};

// Thread-safe.
class Peers {
 public:
  virtual ~Peers() = default;

  virtual NodeId self() const = 0;
  // Rises whenever the members change. members() is at least as new as the last call of this.
  virtual uint64_t epoch() = 0;
  // This node too.
  virtual std::shared_ptr<const std::vector<PeerState>> members() = 0;
  // The request's body must stay until the call has finished. A call to this node itself runs then,
  // unless it uses a drive: that one starts at once and times out, as if it went to another node.
  virtual std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                                      std::chrono::milliseconds timeout) = 0;
};

// A question is a struct with Fields, a `kVerb`, a `kTimeout`, a `kUsesDrive` and an `Answer` type.
// An Answer that is a string goes as it is.
struct NoAnswer {};
template <>
struct Fields<NoAnswer> {
  static void of(auto& /*it*/, auto& /*io*/) {}
};

template <typename Question>
class Asked {
 public:
  using Answer = typename Question::Answer;

  Asked(Peers& peers, NodeId to, const Question& question, std::string_view body = {})
      : call_(peers.start(to,
                          {static_cast<uint8_t>(Question::kVerb), encode_fields(question), body,
                           Question::kUsesDrive},
                          Question::kTimeout)) {}

  bool wait(std::chrono::microseconds patience) { return call_->wait(patience); }
  Result<Answer> finish() {
    if constexpr (std::is_same_v<Answer, std::string>) {
      return call_->finish();
    } else {
      auto answer = decode_fields<Answer>(VDISK_TRY(call_->finish()));
      if (answer) return std::move(*answer);
      return fail(Code::kUnavailable, "a node's answer is malformed");
    }
  }

 private:
  std::unique_ptr<Call> call_;
};

template <typename Question>
Result<typename Question::Answer> ask(Peers& peers, NodeId to, const Question& question,
                                      std::string_view body = {}) {
  return Asked(peers, to, question, body).finish();
}

// What a node answers. Fill it first; it is then thread-safe.
class Services {
 public:
  // `serve(NodeId from, const Question&, std::string_view body) -> Result<Answer>`.
  template <typename Question, typename Serve>
  void add(Serve serve) {
    serving_[static_cast<uint8_t>(Question::kVerb)] =
        [serve](NodeId from, const PeerRequest& request) -> Result<std::string> {
      const auto question = decode_fields<Question>(request.head);
      if (!question) return fail(Code::kInvalid, "a node's request is malformed");
      auto answer = serve(from, *question, request.body);
      if (!answer) return Failure(std::move(answer.error()));
      if constexpr (std::is_same_v<typename Question::Answer, std::string>) {
        return std::move(*answer);
      } else if constexpr (std::is_same_v<decltype(answer), Status>) {
        return std::string();
      } else {
        return encode_fields(*answer);
      }
    };
  }

  Result<std::string> serve(NodeId from, const PeerRequest& request) const {
    const auto found = serving_.find(request.verb);
    if (found != serving_.end()) return found->second(from, request);
    return fail(Code::kUnsupported, "a node is of an older release; upgrade it");
  }

 private:
  std::map<uint8_t, std::function<Result<std::string>(NodeId, const PeerRequest&)>> serving_;
};

}  // namespace vdisk::inline base
