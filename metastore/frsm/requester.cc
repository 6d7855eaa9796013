#include "metastore/frsm/requester.h"

#include "metastore/frsm/ring.h"

namespace vdisk::metastore::frsm {
namespace {

bool is_change(const Request& request) {
  return std::holds_alternative<Mutation>(*request.operation);
}

}  // namespace

void Requester::submit(Operation operation, Done done) {
  const RangeNo range = range_of(*key_of(operation), context_.tuning.ranges);
  start(range, std::move(operation), std::move(done));
}

void Requester::list(RangeNo range, List list, Done done) {
  start(range, std::move(list),
        [this, done = std::move(done)](Reply listed) { read_the_rest(std::move(listed), done); });
}

void Requester::read_the_rest(Reply listed, const Done& done) {
  struct Shared {
    Reply reply;
    Done done;
    size_t unread = 1;

    void count_one() {
      if (--unread > 0) return;
      std::erase_if(reply.page.items, [](const Item& item) { return !item.state; });
      done(std::move(reply));
    }
  };
  const auto shared = std::make_shared<Shared>(std::move(listed), done);
  for (Item& item : shared->reply.page.items) {
    if (item.state) continue;
    ++shared->unread;
    submit(Read{item.key}, [shared, &item](Reply read) {
      if (read.code != ReplyCode::kDone) shared->reply.code = read.code;
      item.state = std::move(read.state);
      shared->count_one();
    });
  }
  shared->count_one();
}

void Requester::start(RangeNo range, Operation operation, Done done) {
  Request request;
  request.round = {range, {}, ++started_};
  request.tag = (salt_ + started_) | uint64_t{1} << 63;
  request.operation = std::make_shared<const Operation>(std::move(operation));
  const FastTime deadline = context_.clocks.fast() + context_.tuning.patience;
  send(pending_
           .emplace_hint(pending_.end(), started_,
                         Pending{std::move(request), std::move(done), deadline})
           ->second);
}

void Requester::send(Pending& pending) {
  Request& request = pending.request;
  const RangeLayout& range = layout_.ranges[request.round.range];
  const auto their_time =
      context_.channels.time_at({range.leader, layout_.find(range.leader)->incarnation});
  if (!their_time || context_.clocks.fast() >= pending.deadline) return;
  if (pending.is_in_flight) {
    ++pending.losses;
    if (request.in_doubt == Term()) request.in_doubt = request.round.term;
  }
  pending.is_in_flight = true;
  // Waiting twice as long as the leader does lets the leader repeat its own rounds first.
  pending.resend_at = context_.clocks.slow() + 2 * context_.tuning.backoff(pending.losses);
  ++request.attempt;
  request.round.term = range.term;
  request.expires = *their_time + (pending.deadline - context_.clocks.fast());
  context_.channels.send(range.leader, request);
}

void Requester::on(Reply reply) {
  const auto found = pending_.find(reply.number);
  if (found == pending_.end()) return;
  Pending& pending = found->second;
  // The failure of an earlier attempt says nothing about the latest one. Its success does.
  if (reply.attempt != pending.request.attempt && reply.code != ReplyCode::kDone) return;
  if (reply.code == ReplyCode::kNotRun) {
    pending.is_in_flight = false;
    pending.resend_at = context_.clocks.slow() + context_.tuning.tick;
    return;
  }
  finish(found, std::move(reply));
}

void Requester::finish(All::iterator at, Reply reply) {
  const Done done = std::move(at->second.done);
  pending_.erase(at);
  done(std::move(reply));
}

void Requester::fail(All::iterator at) {
  const Pending& pending = at->second;
  const bool may_have_run = pending.is_in_flight || pending.request.in_doubt != Term();
  Reply reply;
  reply.code =
      is_change(pending.request) && may_have_run ? ReplyCode::kUnknown : ReplyCode::kNotRun;
  finish(at, std::move(reply));
}

void Requester::tick() {
  while (!pending_.empty() && context_.clocks.fast() >= pending_.begin()->second.deadline) {
    fail(pending_.begin());
  }
  for (auto& [number, pending] : pending_) {
    if (context_.clocks.slow() >= pending.resend_at) send(pending);
  }
}

void Requester::send_to_new_leaders() {
  for (auto& [number, pending] : pending_) {
    const Round& round = pending.request.round;
    if (round.term == layout_.ranges[round.range].term) continue;
    pending.resend_at = {};
    send(pending);
  }
}

void Requester::give_up() {
  while (!pending_.empty()) fail(pending_.begin());
}

}  // namespace vdisk::metastore::frsm
