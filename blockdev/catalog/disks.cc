#include "blockdev/catalog/disks.h"

namespace vdisk::blockdev {

Disks::Disks(vdiskmap::Maps& maps, const Seams& seams, GarbageBudget& budget, const Clock& clock,
             const Log& log, const Options& options)
    : options_(options),
      locks_(maps),
      open({maps, seams.groups, seams.gc.guards(), budget, clock, options_}, seams.owners, log),
      attachments(clock),
      traffic(clock, maps.disks),
      nameless(maps, open, seams.groups.failed_syncs(), budget, clock, seams.owners.self()),
      checks_(maps, locks_, open, attachments, seams.owners, clock),
      images_(maps, open, seams.gc),
      image_reader_(BlockReader(maps, seams.groups, seams.gc.guards()), budget,
                    Retrier(seams.groups, clock, options.patience)),
      commands(maps, locks_, checks_, open, images_, nameless, budget),
      snapshots(maps, locks_, checks_, open, seams.gc, budget, clock),
      settings(maps, locks_, checks_, images_, traffic, budget),
      receiver(maps, locks_, checks_, open, images_, nameless, snapshots, budget, image_reader_),
      access(maps.map_nodes, locks_, open, seams.owners, attachments, traffic, images_,
             image_reader_),
      reports(maps, locks_, open, attachments, seams.owners, seams.groups.failed_syncs()),
      maintenance(maps, seams, locks_, open, access, nameless, log) {}

}  // namespace vdisk::blockdev
