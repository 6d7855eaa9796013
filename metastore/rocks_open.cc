#include "metastore/rocks_open.h"

#include <rocksdb/cache.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include "base/bytes.h"
#include "base/text.h"
#include "metastore/rocks_files.h"

namespace vdisk::metastore {
namespace {

// Every failure reaches a caller as a status, so RocksDB's own log would only cost space.
class NoLog final : public rocksdb::Logger {
 public:
  NoLog() : Logger(rocksdb::InfoLogLevel::NUM_INFO_LOG_LEVELS) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

Result<std::unique_ptr<rocksdb::DB>> adopt(const rocksdb::Status& status, rocksdb::DB* opened) {
  if (!status.ok()) return failure_of(status);
  return std::unique_ptr<rocksdb::DB>(opened);
}

}  // namespace

Failure failure_of(const rocksdb::Status& status) {
  Code code = Code::kIo;
  if (status.IsCorruption()) code = Code::kCorrupt;
  if (status.IsNoSpace()) code = Code::kNoSpace;
  const std::string text = status.ToString();
  if (text.find(kShortageText) != std::string::npos) code = Code::kExhausted;
  return fail(code, "metadata: {}", one_line(text));
}

rocksdb::Options rocks_options(const Options& options, rocksdb::Env* env) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(options.cache_bytes, /*num_shard_bits=*/2);
  table.cache_index_and_filter_blocks = true;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));  // Each create reads first.
  table.checksum = rocksdb::kXXH3;  // Debian's build computes CRC32C in software.

  rocksdb::Options rocks;
  rocks.env = env;
  rocks.info_log = std::make_shared<NoLog>();
  rocks.create_if_missing = options.create;
  rocks.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocks.compression = rocksdb::kNoCompression;  // Values are packed already.
  rocks.write_buffer_size = options.memtable_bytes;
  rocks.arena_block_size = 64 * kKiB;  // So that a small memtable counts as small.
  rocks.target_file_size_base = 16 * kMiB;
  rocks.level_compaction_dynamic_level_bytes = true;
  rocks.max_manifest_file_size = kMiB;  // Each sync rewrites it.
  rocks.max_open_files = 200;           // It bounds memory. For descriptors, see kMostOpenTables.
  rocks.max_file_opening_threads = 1;
  rocks.max_bgerror_resume_count = 0;
  rocks.stats_dump_period_sec = 0;
  rocks.stats_persist_period_sec = 0;
  // It stops at the first flaw in the log. The marks tell a torn tail from damage.
  rocks.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  return rocks;
}

// Each open starts a log, and RocksDB removes old ones only after a write. Commands that only
// read would pile them up.
Status remove_empty_logs(FileSystem& files, const std::string& folder) {
  const auto names = VDISK_TRY(files.list(folder));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", folder, name);
    if (name.ends_with(".log") && VDISK_TRY(files.info(path)).size == 0)
      VDISK_TRY(files.remove(path));
  }
  return {};
}

Result<std::unique_ptr<rocksdb::DB>> open_read_only(const rocksdb::Options& options,
                                                    const std::string& folder) {
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::OpenForReadOnly(options, folder, &opened);
  return adopt(status, opened);
}

Result<std::unique_ptr<rocksdb::DB>> open_for_writing(const rocksdb::Options& options,
                                                      const std::string& folder) {
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(options, folder, &opened);
  return adopt(status, opened);
}

}  // namespace vdisk::metastore
