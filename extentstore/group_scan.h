// Crash recovery for an extent group: finds out which records it holds, after its writer has gone.
//
// A bad record that was never known to be durable is a torn tail, and ends the group. A bad record
// that was durable is damage. Such a record is still listed, under the spare copy of its label if
// need be, so that reading it fails instead of returning older data. If both copies of a label are
// lost, nobody can say which block the record replaced, and the scan fails with kCorrupt.
#pragma once

#include <vector>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// The labels of the records in [from, end), which are all known to have been durable.
Result<std::vector<RecordLabel>> scan_sealed(const GroupFile& group, RecordNo from, RecordNo end);

struct OpenScan {
  std::vector<RecordLabel> labels;
  RecordNo durable_end;  // The records from here to `end` may be only in the page cache.
  RecordNo end;
};

// Lists the records from `from` up to the torn tail, which is the first bad record that no later
// header claims to be durable. All records before `from` must be known to have been durable. It
// does not change the file.
Result<OpenScan> scan_open(const GroupFile& group, RecordNo from);

// Like scan_open(), but also makes the records durable, so `group` must be writable.
Result<std::vector<RecordLabel>> recover_open(const GroupFile& group, RecordNo from);

// Verifies the records in [from, end), and writes them back unchanged. After a failed sync the
// kernel still caches their bytes but takes them for stored, so only a new write makes the next
// sync try again.
Status rewrite_records(const GroupFile& group, RecordNo from, RecordNo end);

// Fails unless all records in [from, end) are intact.
Status check_intact(const GroupFile& group, RecordNo from, RecordNo end);

// Durably copies the group's header, and its records before `end`, to `to`. The records from
// `durable_end` on must be intact. Earlier ones are copied with any damage that they have.
Status copy_group(const GroupFile& group, const GroupFile& to, RecordNo durable_end, RecordNo end);

// Whether `bytes` are intact, and were written as this record number of this group.
bool is_intact_record(GroupIdentity identity, RecordNo record, std::string_view bytes);

}  // namespace vdisk::extentstore
