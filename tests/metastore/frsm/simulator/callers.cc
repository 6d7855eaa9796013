#include "tests/metastore/frsm/simulator/callers.h"

#include <fmt/core.h>

#include "metastore/frsm/ring.h"

namespace vdisk::test {

using namespace std::chrono_literals;
using frsm::Reply;
using frsm::ReplyCode;
using metastore::Mutation;

Callers::Callers(World& world)
    : world_(world),
      change_percent_(world.random.between(10, 70)),
      delete_percent_(world.random.between(5, 60)),
      pause_(world.random.between(8000, 50000)) {
  for (uint64_t left = world.random.between(1, 12); left > 0; --left) {
    keys_.push_back(fmt::format("{}", world.random.next()));
  }
  call_later();
}

// Calls do not wait for earlier answers, so that one stuck node does not leave the others idle.
void Callers::call_later() {
  world_.after(Duration(world_.random.between(0, pause_.count())), [this] {
    if (stopped_) return;
    for (uint64_t left = world_.random.percent(15) ? 3 : 1; left > 0; --left) {
      SimNode& node = world_.random.pick(world_.nodes);
      world_.on_node(node, {}, [this, &node](frsm::Engine&) { call(node); });
    }
    call_later();
  });
}

void Callers::call(SimNode& node) {
  Random& random = world_.random;
  if (stopped_ || (!node.is_non_member && world_.layout().find(node.id) == nullptr)) return;
  const std::string key = random.pick(keys_);
  if (random.percent(4)) {
    list(node);
  } else if (random.percent(2)) {
    const std::string& fresh = keys_.emplace_back(fmt::format("{}", random.next()));
    unwritable_.insert(fresh);
    change(node, Mutation::create_first(fresh, ""), 0);
  } else if (!random.percent(change_percent_) || unwritable_.contains(key)) {
    read(node, key);
  } else {
    const Seen seen = seen_[key];
    Mutation mutation{key, seen.version, ""};
    if (seen.version && random.percent(delete_percent_)) mutation.value.reset();
    change(node, std::move(mutation), seen.value);
  }
}

Callers::Open& Callers::begin(SimNode& node, std::string key) {
  Call call;
  call.caller = node.id.value % 100000 * 1000 + node.incarnation.value % 1000;
  call.began = ++events_;
  call.began_at = world_.now().count();
  return open_.emplace_back(Open{&node, node.incarnation, std::move(key), call});
}

// Returns false if the call did not run, and so is not part of the history.
bool Callers::end(Open& open, const Reply& reply) {
  open.has_ended = true;
  open.call.ended = ++events_;
  if (reply.code >= ReplyCode::kUnknown && open.call.began > strict_from_) {
    failure_ = fmt::format("a call of {} at {} us failed at {} us, after the faults had stopped",
                           open.call.caller, open.call.began_at, world_.now().count());
  }
  return reply.code != ReplyCode::kNotRun;
}

uint64_t Callers::note(const std::string& key, uint64_t value, metastore::Version version) {
  if (value_of_.try_emplace({key, version}, value).first->second != value ||
      (value != 0 && version_of_.try_emplace(value, version).first->second != version)) {
    fault_ = fmt::format("value {} of key {} does not have one version of its own", value, key);
  }
  seen_[key] = {value, value != 0 ? std::optional(version) : std::nullopt};
  unwritable_.erase(key);
  return value;
}

uint64_t Callers::note(const std::string& key, const frsm::StatePtr& state) {
  if (state) return note(key, std::stoull(state->value), state->version);
  seen_[key] = {};
  return 0;
}

void Callers::read(SimNode& node, const std::string& key) {
  node.engine->requester().submit(frsm::Read{key},
                                  [this, &open = begin(node, key)](const Reply& reply) {
                                    if (!end(open, reply)) return;
                                    open.call.value = note(open.key, reply.state);
                                    history_[open.key].push_back(open.call);
                                  });
}

void Callers::change(SimNode& node, Mutation mutation, uint64_t expected) {
  Open& open = begin(node, mutation.key);
  open.call.kind = Call::Kind::kUnknown;
  open.call.expected = expected;
  if (mutation.value) mutation.value = std::to_string(open.call.value = ++values_);
  node.engine->requester().submit(std::move(mutation), [this, &open](const Reply& reply) {
    if (!end(open, reply)) return;
    if (reply.code == ReplyCode::kConflict) open.call.kind = Call::Kind::kConflict;
    if (reply.code == ReplyCode::kUnknown) ++unknown_;
    if (reply.code == ReplyCode::kDone) {
      open.call.kind = Call::Kind::kChanged;
      note(open.key, open.call.value, reply.version);
      ++changes_;
    }
    history_[open.key].push_back(open.call);
  });
}

void Callers::list(SimNode& node) {
  Random& random = world_.random;
  const auto range = static_cast<frsm::RangeNo>(random.between(0, world_.tuning.ranges - 1));
  const frsm::List list{{random.percent(50) ? "" : random.pick(keys_), ""}, random.between(1, 5)};
  node.engine->requester().list(
      range, list, [this, range, &open = begin(node, "")](const Reply& reply) {
        if (!end(open, reply)) return;
        for (const std::string& key : keys_) {
          if (frsm::range_of(key, world_.tuning.ranges) != range || !reply.page.span.contains(key))
            continue;
          const frsm::Item* const item = reply.page.find(key);
          Call& listed = history_[key].emplace_back(open.call);
          listed.kind = Call::Kind::kListed;
          listed.value = note(key, item != nullptr ? item->state : nullptr);
        }
      });
}

void Callers::read_all() {
  SimNode& node = world_.node(world_.layout().ranges.front().leader);
  node.engine->set_clock(world_.reading(node));
  for (const std::string& key : keys_) read(node, key);
}

bool Callers::is_idle() {
  return std::ranges::all_of(open_, [](const Open& open) {
    return open.has_ended || !open.node->engine || open.node->incarnation != open.incarnation;
  });
}

std::string Callers::find_violation() const {
  auto history = history_;
  for (const Open& open : open_) {
    if (!open.has_ended && open.call.kind == Call::Kind::kUnknown)
      history[open.key].push_back(open.call);
  }
  const Duration bound = world_.tuning.patience * 11 / 10 + 4 * world_.tuning.tick;
  for (auto& [key, calls] : history) {
    const std::string wrong = check_history(std::move(calls), bound.count());
    if (!wrong.empty()) return fmt::format("key {}: {}", key, wrong);
  }
  return fault_;
}

}  // namespace vdisk::test
