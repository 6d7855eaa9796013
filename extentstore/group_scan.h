// Reads back what an extent group holds, after its writer has gone.
//
// A flaw in a record that was durable is damage. The record is still listed, under the spare copy
// of its label if need be, so that reading it fails instead of giving older data. If both copies
// of a label are lost, nobody can say what the record replaced, and the scan fails with kCorrupt.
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

// The records from `from`, before which all are known to have been durable, up to the torn tail:
// the first flaw that no header vouches for. Changes nothing.
Result<OpenScan> scan_open(const GroupFile& group, RecordNo from);

// The same records' labels. Makes them durable before it returns, so `group` must be writable.
Result<std::vector<RecordLabel>> recover_open(const GroupFile& group, RecordNo from);

// Checks the records in [from, end) and writes them back as they are. After a failed sync the
// kernel holds their bytes but thinks them stored, and only this gives them another try.
Status write_again(const GroupFile& group, RecordNo from, RecordNo end);

// Fails unless all records in [from, end) are intact.
Status check_whole(const GroupFile& group, RecordNo from, RecordNo end);

// Durably gives `to` the group's header and its records before `end`. Those from `durable_end` on
// must be intact; the earlier ones keep any damage that they have.
Status copy_group(const GroupFile& group, const GroupFile& to, RecordNo durable_end, RecordNo end);

// Whether `bytes` are that very record, intact.
bool is_whole_record(GroupIdentity identity, RecordNo record, std::string_view bytes);

}  // namespace vdisk::extentstore
