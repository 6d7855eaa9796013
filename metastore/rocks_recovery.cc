#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "base/text.h"
#include "metastore/history_internal.h"
#include "metastore/rocks_open_internal.h"
#include "metastore/rocks_recovery_internal.h"
#include "metastore/rocks_status_internal.h"
#include "metastore/synced_mark.h"

namespace vdisk::metastore {
namespace {

// Follows the sequence numbers in the logs, and keeps RocksDB from applying any of their changes.
class LogReader final : public rocksdb::WalFilter {
 public:
  const char* Name() const override { return "vdisk"; }

  void ColumnFamilyLogNumberMap(const std::map<uint32_t, uint64_t>& first_logs,
                                const std::map<std::string, uint32_t>& /*names*/) override {
    if (!first_logs.empty()) first_log_ = first_logs.begin()->second;
  }

  // NOLINTNEXTLINE(google-runtime-int): the type is RocksDB's.
  WalProcessingOption LogRecordFound(unsigned long long log, const std::string& /*name*/,
                                     const rocksdb::WriteBatch& batch,
                                     rocksdb::WriteBatch* /*next*/, bool* /*changed*/) override {
    if (log >= first_log_ && batch.Count() > 0) {
      const auto first = load<uint64_t>(batch.Data().data());
      if (first != last_ + 1) unbroken_from_ = first;
      last_ = first + batch.Count() - 1;
    }
    return WalProcessingOption::kIgnoreCurrentRecord;
  }

  // The logs hold every change from unbroken_from() to last(). last() is zero if they hold none.
  uint64_t unbroken_from() const { return unbroken_from_; }
  uint64_t last() const { return last_; }

 private:
  uint64_t first_log_ = 0;
  uint64_t unbroken_from_ = 1;
  uint64_t last_ = 0;
};

struct Inspection {
  uint64_t sequence = 0;  // The sequence number of the database's last change.
  bool has_gap = false;   // The log continues from a change that is in no log and no table.
  size_t tables = 0;      // How many tables the manifest lists.
};

// Changes no file. Fails with kCorrupt if a file that the database needs is missing or damaged.
Result<Inspection> inspect(rocksdb::Options options, const std::string& folder) {
  LogReader logs;
  options.wal_filter = &logs;
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::OpenForReadOnly(options, folder, &opened);
  const std::unique_ptr<rocksdb::DB> db(opened);
  if (!status.ok()) {
    Failure failure = failure_of(status);
    const bool is_lost = failure.value().code == Code::kCorrupt || status.IsPathNotFound() ||
                         status.IsNotFound() || status.IsInvalidArgument();
    if (!is_lost || failure.value().code == Code::kExhausted) return failure;
    return fail(Code::kCorrupt, "a file of the metadata in {} is missing or damaged ({})",
                quote(folder), one_line(status.ToString()));
  }
  // The manifest's sequence number may count changes that are only in the log, and so may count
  // lost ones. It is therefore used only if the logs are empty.
  const uint64_t listed = db->GetLatestSequenceNumber();
  std::vector<rocksdb::LiveFileMetaData> tables;
  db->GetLiveFilesMetaData(&tables);
  return Inspection{logs.last() != 0 ? logs.last() : listed, logs.unbroken_from() > listed + 1,
                    tables.size()};
}

}  // namespace

Status check_nothing_lost(const rocksdb::Options& options, const std::string& folder,
                          uint64_t synced, const HistoryMarks* marks) {
  const Inspection found = VDISK_TRY(inspect(options, folder));
  // The path of the first mark that the database has not reached, if there is one.
  std::string witness = found.sequence < synced ? SyncedMark::path_in(folder) : "";
  if (marks != nullptr) {
    for (const auto& [at, mark] : marks->found()) {
      if (witness.empty() && found.sequence < mark.sequence) witness = at + "/" + kMarkFile;
    }
  }
  if (witness.empty() && !found.has_gap) return {};
  if (marks != nullptr) {
    // Another store's database may look rolled back too, but calls for different advice.
    const auto db = VDISK_TRY(open_read_only(options, folder));
    VDISK_TRY(check_history_owner(*db, folder, marks->node()));
  }
  if (!found.has_gap) return rolled_back(folder, witness);
  return fail(Code::kCorrupt,
              "the metadata in {} is damaged: committed changes are missing before its log, so a "
              "log was lost, or its MANIFEST is older than the other files",
              quote(folder));
}

Status salvage_database(FileSystem& files, const rocksdb::Options& options,
                        const std::string& folder) {
  const auto names = VDISK_TRY(files.list(folder));
  const size_t tables =
      std::ranges::count_if(names, [](const std::string& name) { return name.ends_with(".sst"); });
  const auto found = inspect(options, folder);
  if (!found && !found.is(Code::kCorrupt)) return Failure(found.error());
  if (!found || found->has_gap || found->tables < tables) {
    const rocksdb::Status repaired = rocksdb::RepairDB(folder, options);
    if (!repaired.ok()) return failure_of(repaired);
  }
  VDISK_TRY(open_for_writing(options, folder));
  return {};
}

}  // namespace vdisk::metastore
