#include "metastore/rocks_inspect.h"

#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "base/text.h"

namespace vdisk::metastore {
namespace {

// Follows the sequence numbers in the logs, and has none of their changes applied.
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

  uint64_t unbroken_from() const { return unbroken_from_; }
  uint64_t last() const { return last_; }

 private:
  uint64_t first_log_ = 0;
  uint64_t unbroken_from_ = 1;
  uint64_t last_ = 0;
};

}  // namespace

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
  // The manifest's number also counts changes that are only in the log, so the log's goes first.
  const uint64_t listed = db->GetLatestSequenceNumber();
  std::vector<rocksdb::LiveFileMetaData> tables;
  db->GetLiveFilesMetaData(&tables);
  return Inspection{logs.last() != 0 ? logs.last() : listed, logs.unbroken_from() > listed + 1,
                    tables.size()};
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
