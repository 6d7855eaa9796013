#include "metastore/frsm/lister.h"

namespace vdisk::metastore::frsm {

void Lister::submit(Peer from, const Request& request) {
  const List& list = std::get<List>(*request.operation);
  if (listings_.size() >= kMostAtOnce || (list.most == 0 && !leader_term_.is_leader_only())) {
    leader_term_.reply(from, request, ReplyCode::kNotRun);
    return;
  }
  const uint64_t round = ++leader_term_.other_rounds;
  const SlowTime overdue = context_.clocks.slow() + context_.tuning.patience;
  listings_.emplace(round, Listing{from, request, overdue, list.span});
  context_.table.get_page(leader_term_.range, list.span,
                          std::clamp<size_t>(list.most, 1, context_.tuning.page_keys),
                          leader_term_.guard([this, round](Page page, const auto&) {
                            on_own_page(round, std::move(page));
                          }));
}

void Lister::on_own_page(uint64_t round, Page page) {
  const auto found = listings_.find(round);
  if (found == listings_.end()) return;
  if (leader_term_.is_leader_only() && leader_term_.has_lease()) {
    for (Item& item : page.items) {
      if (proposer_.is_busy(item.key)) item.state = nullptr;
    }
    std::erase_if(page.items, [](const Item& item) { return item.state && !item.state->live; });
    finish(round, std::move(page));
    return;
  }
  const uint64_t most = std::get<List>(*found->second.request.operation).most;
  for (const Follower& follower : leader_term_.followers) {
    context_.channels.send(follower.node, ListKeys{leader_term_.round(round), page.span, most});
  }
  add(round, context_.self.node, page);
}

void Lister::on(const Follower& from, const PageReply& answer) {
  if (is_among(from.node, leader_term_.layout.voters) && answer.sealed == Term()) return;
  if (listings_.contains(answer.round.number)) add(answer.round.number, from.node, answer.page);
}

void Lister::add(uint64_t round, NodeId from, const Page& page) {
  Listing& listing = listings_.at(round);
  listing.votes.push_back(from);
  listing.span.clip(page.span.end);
  for (const Item& item : page.items) listing.keys.insert(item.key);
  if (!leader_term_.layout.is_quorum([&](NodeId node) { return is_among(node, listing.votes); }))
    return;
  PageBuilder keys(listing.span, context_.tuning.page_keys);
  for (const std::string& key : listing.keys) {
    if (!listing.span.contains(key) || !keys.add({key, nullptr})) break;
  }
  finish(round, keys.take());
}

void Lister::finish(uint64_t round, Page page) {
  const auto entry = listings_.extract(round);
  Reply reply;
  reply.page = std::move(page);
  leader_term_.reply(entry.mapped().from, entry.mapped().request, std::move(reply));
}

void Lister::tick() {
  std::erase_if(listings_,
                [&](const auto& entry) { return context_.clocks.slow() > entry.second.overdue; });
}

}  // namespace vdisk::metastore::frsm
