// How a RocksDb is opened, reopened after a shortage, salvaged and closed.
#include <rocksdb/db.h>
#include <rocksdb/listener.h>

#include "base/text.h"
#include "metastore/history_internal.h"
#include "metastore/rocks_compaction_internal.h"
#include "metastore/rocks_db.h"
#include "metastore/rocks_file_system_internal.h"
#include "metastore/rocks_open_internal.h"
#include "metastore/rocks_recovery_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// Reports a failed flush or compaction at once. RocksDB would report it only at the next write.
class BackgroundFailures final : public rocksdb::EventListener {
 public:
  explicit BackgroundFailures(WriteHealth& health) : health_(health) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason, rocksdb::Status* status) override {
    // Writes can go on after a compaction has run out of space.
    if (!status->ok() && !status->IsNoSpace()) health_.note_failure(failure_of(*status).value());
  }

 private:
  WriteHealth& health_;
};

}  // namespace

Result<std::unique_ptr<RocksDb>> RocksDb::open(FileSystem& files, const std::string& folder,
                                               const Options& options) {
  if (options.create) VDISK_TRY(make_folders(files, folder));
  std::unique_ptr<RocksDb> self(new RocksDb(files, folder, options));
  self->synced_mark_ = VDISK_TRY(SyncedMark::open(files, SyncedMark::path_in(folder)));
  self->env_ = make_rocks_env(files, self->written_, options.open_tables);
  {
    const WriterLock lock(self->db_mutex_);
    VDISK_TRY(self->open_db());
  }
  return self;
}

RocksDb::RocksDb(FileSystem& files, std::string folder, const Options& options)
    : files_(files),
      folder_(std::move(folder)),
      options_(options),
      reserve_(files, options.reserve_path),
      health_(*options.clock) {}

RocksDb::~RocksDb() {
  if (db_ && current_health()) compact_before_close(*db_, files_, folder_);
}

Status RocksDb::salvage(FileSystem& files, const std::string& folder) {
  WrittenFiles written;
  const auto env = make_rocks_env(files, written, Options().open_tables);
  VDISK_TRY(salvage_database(files, rocks_options({}, env.get()), folder));
  Status removed = files.remove(SyncedMark::path_in(folder));
  if (!removed && !removed.is(Code::kNotFound)) return removed;
  return files.sync_folder(folder);
}

Status RocksDb::open_db() {
  ++open_count_;
  rocksdb::Options rocks = rocks_options(options_, env_.get());
  if (!options_.create)
    VDISK_TRY(check_nothing_lost(rocks, folder_, synced_mark_->sequence(), options_.marks.get()));
  rocks.listeners.push_back(std::make_shared<BackgroundFailures>(health_));
  VDISK_TRY(remove_empty_logs(files_, folder_));
  health_.reset();  // This comes first, since background work starts, and may fail, in the open.
  auto opened = open_for_writing(rocks, folder_);
  if (opened.is(Code::kNoSpace)) {
    reserve_.give_up_all();
    opened = open_for_writing(rocks, folder_);
  }
  if (opened.is(Code::kNoSpace) && !options_.create) {
    health_.reset(fail(Code::kNoSpace, "the file system of {} is full; free some space on it",
                       quote(folder_)));
    opened = open_read_only(rocks, folder_);
  }
  auto db = VDISK_TRY(std::move(opened));
  if (options_.marks) history_ = VDISK_TRY(History::open(*db, folder_, *options_.marks));
  db_ = std::move(db);
  return {};
}

Status RocksDb::health() {
  Status health = current_health();
  if (health || !is_shortage(health.error().code)) return health;
  if (has_shortage_passed(health.error().code)) reopen_after(health.error().code);
  return current_health();
}

// A failed database still serves reads until it is closed. So it is closed only once there seem to
// be enough space and descriptors to open it again.
bool RocksDb::has_shortage_passed(Code shortage) {
  if (shortage == Code::kNoSpace) {
    reserve_.give_up_all();
    const auto space = files_.space(folder_);
    if (!space || space->free < 256 * kKiB) return false;
  }
  constexpr size_t kFilesToOpen = 8;
  std::vector<Result<std::unique_ptr<File>>> trial;
  while (trial.size() < kFilesToOpen) {
    trial.push_back(files_.open(folder_ + "/CURRENT", OpenMode::kRead));
    if (trial.back().is(Code::kExhausted)) return false;
  }
  return true;
}

void RocksDb::reopen_after(Code shortage) {
  const WriterLock lock(db_mutex_);
  if (!current_health().is(shortage)) return;  // Another thread has reopened the database already.
  db_.reset();
  if (Status opened = open_db(); !opened) health_.reset(std::move(opened));
}

}  // namespace vdisk::metastore
