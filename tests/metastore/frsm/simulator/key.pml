/* One key on three replicas. Term t is led by node (t - 1) % 2, and all terms run at once.
 *
 * Any step may never happen, which is a lost message or a crash; a leader's own replica gets its
 * accepts as the others do, so a crash can lose those too. Changes are numbered from 1 as they are
 * proposed, and a state's `past` is the set of those that it was built on. Only the assertions
 * read it.
 *
 * TERMS and CHANGES bound it. NO_PREPARE, NO_QUENCH, NO_LEASE and EARLY_PURGE each break it.
 */
#define LOG (CHANGES + 2)
#define ME ((t - 1) % 2)
#define LEADS (promised[ME] == t)
#define MAX(a, b) ((a) > (b) -> (a) : (b))
#define TERM_OF(r) MAX(accepted[r], sealed[r])
#define IS_LIVE(v) ((v) != 0 && (deletes & (1 << (v))) == 0)
#define HAS(r) (got[r] == proposals)

/* The replicas. Version 0 is the absent key. */
byte promised[3], accepted[3], sealed[3], version[3], past[3];

byte changes, deletes;
byte term_made[CHANGES + 1];
byte shown;    /* Changes that some answer has told of. */
byte ruled_out; /* Changes that a later term's read has passed over. */

inline begin_call() {
  must_show = shown;
  in_doubt = 0;
  for (i : 1 .. changes) {
    in_doubt = in_doubt | (term_made[i] < t -> (1 << i) : 0)
  }
  i = 0
}

inline answer() {
  assert((own_past & must_show) == must_show);                        /* Nothing stale. */
  assert((own_past & shown) == shown || (own_past | shown) == shown); /* One order. */
  assert((own_past & ruled_out) == 0);                                /* Settled for good. */
  shown = shown | own_past;
  ruled_out = ruled_out | (in_doubt & ~own_past);
  must_show = 0;
  in_doubt = 0
}

inline propose() {
  log_version[proposals] = own_version;
  log_past[proposals] = own_past;
  proposals++
}

#define CAN_PROMISE(r) (promised[r] <= t)

inline hear_from(r) {
  promised[r] = t;
  heard = heard | (1 << r);
  unanimous = unanimous && version[r] == own_version;
  if
  :: TERM_OF(r) > own_term || (TERM_OF(r) == own_term && version[r] > own_version) ->
     own_term = TERM_OF(r);
     own_version = version[r];
     own_past = past[r]
  :: else
  fi
}

/* In order, but any may be skipped. */
inline deliver(r) {
  promised[r] = t;
  do
  :: got[r] + 1 < proposals -> got[r]++
  :: break
  od;
  version[r] = log_version[got[r]];
  past[r] = log_past[got[r]];
  got[r]++;
  accepted[r] = (got[r] == purge_at -> 0 : t)
}

#define CAN_DELIVER(r) (got[r] < proposals && CAN_PROMISE(r))
#define CAN_SEAL(r) (is_prepared && LEADS && promised[r] == t && sealed[r] != t && \
                     (got[r] > 0 || version[r] == base) && (r == ME || sealed[ME] == t))
#define IS_CHOSEN (is_chosen || (proposals > 0 && HAS(0) + HAS(1) + HAS(2) >= 2) || \
                   (is_prepared && proposals <= 1 && own_version == base && \
                    (sealed[0] == t) + (sealed[1] == t) + (sealed[2] == t) >= 2))
/* Time is left out: a lease may last until its replica makes the next promise. */
#define HOLDS_LEASE(r) (promised[r] == t)
#define IS_READY(r) (sealed[r] == t && version[r] == own_version)

proctype leader(byte t) {
  byte own_term, own_version, own_past, base, heard, must_show, in_doubt, purge_at, i;
  byte log_version[LOG], log_past[LOG], proposals, got[3];
  bool unanimous = true, is_prepared, is_chosen, is_called;

end_waiting:
  atomic {
    CAN_PROMISE(ME) ->
    promised[ME] = t;
    own_term = TERM_OF(ME);
    own_version = version[ME];
    own_past = past[ME];
    begin_call();
    is_called = true
  }
end_leading:
  do
  /* The prepare, which is also a quorum read. */
  :: atomic { !is_prepared && !(heard & (1 << (1 - ME))) && CAN_PROMISE(1 - ME) -> hear_from(1 - ME) }
  :: atomic { !is_prepared && !(heard & 4) && CAN_PROMISE(2) -> hear_from(2) }
  :: atomic {
#ifdef NO_PREPARE
       !is_prepared && LEADS ->
#else
       !is_prepared && LEADS && heard != 0 ->
#endif
       is_prepared = true;
       base = own_version;
#ifdef NO_QUENCH
       is_chosen = unanimous;
#else
       is_chosen = unanimous && heard == 7 - (1 << ME);
#endif
       heard = 0;
       own_term = 0;
       unanimous = true
     }
  /* The accept of a mutating read, or the copy of a scan. */
  :: atomic { is_prepared && LEADS && proposals == 0 -> propose() }
  /* A create, CAS or delete: cold on what the prepare found, or warm on what is chosen. */
  :: atomic {
       is_prepared && LEADS && changes < CHANGES && (proposals == 0 || IS_CHOSEN) && proposals < LOG ->
       changes++;
       term_made[changes] = t;
       if
       :: IS_LIVE(own_version) -> deletes = deletes | (1 << changes)
       :: skip
       fi;
       own_version = changes;
       own_past = own_past | (1 << changes);
       is_chosen = false;
       propose();
       begin_call();
       is_called = true
     }
  :: atomic { is_called && LEADS && IS_CHOSEN -> answer(); is_called = false }
  /* A leader-only read. */
  :: atomic {
#ifdef NO_LEASE
       !is_called && LEADS && IS_CHOSEN ->
#else
       !is_called && LEADS && IS_CHOSEN && (HOLDS_LEASE(1 - ME) || HOLDS_LEASE(2)) ->
#endif
       begin_call();
       answer()
     }
  :: atomic {
       LEADS && own_version != 0 && !IS_LIVE(own_version) && IS_CHOSEN && proposals < LOG &&
#ifdef EARLY_PURGE
       IS_READY(ME) && (IS_READY(1 - ME) || IS_READY(2)) ->
#else
       IS_READY(0) && IS_READY(1) && IS_READY(2) ->
#endif
       own_version = 0;
       is_chosen = true;
       propose();
       purge_at = proposals
     }
  :: atomic { CAN_DELIVER(0) -> deliver(0) }
  :: atomic { CAN_DELIVER(1) -> deliver(1) }
  :: atomic { CAN_DELIVER(2) -> deliver(2) }
  :: atomic { CAN_SEAL(0) -> sealed[0] = t }
  :: atomic { CAN_SEAL(1) -> sealed[1] = t }
  :: atomic { CAN_SEAL(2) -> sealed[2] = t }
  od
}

init {
  byte t;
  atomic {
    for (t : 1 .. TERMS) { run leader(t) }
  }
}
