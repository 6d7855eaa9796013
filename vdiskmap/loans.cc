#include "vdiskmap/loans.h"

#include <algorithm>

#include "vdiskmap/batch.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

Result<std::vector<std::optional<metastore::Version>>> Loans::versions_of(
    std::span<const Loan> loans) {
  std::vector<std::string> wanted;
  for (const Loan& loan : loans) wanted.push_back(keys::of_loan(loan.source, loan.duplicate));
  std::vector<std::optional<metastore::Version>> versions;
  VDISK_TRY(read_each(store_, wanted, [&](size_t, const std::optional<metastore::Entry>& entry) {
    versions.push_back(entry ? std::optional(entry->version) : std::nullopt);
    return Status();
  }));
  return versions;
}

Status Loans::add(std::span<const Loan> loans) {
  const auto versions = VDISK_TRY(versions_of(loans));
  Batch batch(store_);
  for (size_t i = 0; i < loans.size(); ++i) {
    VDISK_TRY(batch.add({keys::of_loan(loans[i].source, loans[i].duplicate), versions[i],
                         std::string(1, kRecordFormat)}));
  }
  return batch.flush();
}

Status Loans::for_each_of(std::span<const ExtentId> sources, const Visit& visit) {
  constexpr size_t kPage = 64;
  std::string after;
  while (!sources.empty()) {
    after = std::max(after, keys::with_id(keys::kLoans, sources.front().value));
    const auto page = VDISK_TRY(store_.scan(keys::kLoans, after, kPage));
    std::vector<Loan> loans;
    for (const metastore::Entry& entry : page)
      loans.push_back({{keys::id_in(entry.key)}, {keys::second_id_in(entry.key)}, entry.version});
    for (; !sources.empty(); sources = sources.subspan(1)) {
      const auto some = std::ranges::equal_range(loans, sources.front(), {}, &Loan::source);
      const bool wants_more = some.empty() || VDISK_TRY(visit(sources.front(), some));
      if (wants_more && page.size() == kPage && sources.front() >= loans.back().source) break;
    }
    if (!page.empty()) after = page.back().key;
  }
  return {};
}

Status Loans::remove(std::span<const Loan> loans) {
  Batch batch(store_, Batch::Conflicts::kSkip);
  for (const Loan& loan : loans) {
    VDISK_TRY(batch.add(
        metastore::Mutation::remove(keys::of_loan(loan.source, loan.duplicate), loan.version)));
  }
  return batch.flush();
}

Status Loans::remove_ended(std::span<const Loan> loans) {
  const auto versions = VDISK_TRY(versions_of(loans));
  std::vector<Loan> present;
  for (size_t i = 0; i < loans.size(); ++i) {
    if (const auto& version = versions[i])
      present.push_back({loans[i].source, loans[i].duplicate, *version});
  }
  return remove(present);
}

}  // namespace vdisk::vdiskmap
