#include "client/etcd/transaction.h"

#define NEW(arena, name) arena_message(arena, &etcd__##name##__descriptor)

enum {
    TARGET_CREATED = 1,
    TARGET_MODIFIED = 2,
};

Etcd__Transaction *transaction_new(struct arena *arena)
{
    Etcd__Transaction *transaction = NEW(arena, transaction);
    transaction->conditions = arena_array(arena, MOST_OPERATIONS, sizeof(Etcd__Condition *));
    transaction->then = arena_array(arena, MOST_OPERATIONS, sizeof(Etcd__Operation *));
    transaction->otherwise = arena_array(arena, MOST_OPERATIONS, sizeof(Etcd__Operation *));
    return transaction;
}

Etcd__Range *range_of(struct arena *arena, struct keys keys)
{
    Etcd__Range *range = NEW(arena, range);
    range->key = arena_bytes(arena, keys.key);
    if (keys.is_folder) {
        range->end = arena_bytes(arena, keys.key);
        range->end.data[range->end.len - 1]++;
    }
    return range;
}

static Etcd__Condition *add_condition(struct arena *arena, Etcd__Transaction *transaction,
                                      struct keys keys, enum relation relation)
{
    const Etcd__Range *range = range_of(arena, keys);
    Etcd__Condition *condition = NEW(arena, condition);
    condition->relation = (int32_t)relation;
    condition->key = range->key;
    condition->end = range->end;
    return transaction->conditions[transaction->n_conditions++] = condition;
}

void only_if_created(struct arena *arena, Etcd__Transaction *transaction, struct keys keys,
                     enum relation relation, int64_t revision)
{
    Etcd__Condition *condition = add_condition(arena, transaction, keys, relation);
    condition->target = TARGET_CREATED;
    condition->operand_case = ETCD__CONDITION__OPERAND_CREATE_REVISION;
    condition->create_revision = revision;
}

void only_if_modified(struct arena *arena, Etcd__Transaction *transaction, struct keys keys,
                      enum relation relation, int64_t revision)
{
    Etcd__Condition *condition = add_condition(arena, transaction, keys, relation);
    condition->target = TARGET_MODIFIED;
    condition->operand_case = ETCD__CONDITION__OPERAND_MOD_REVISION;
    condition->mod_revision = revision;
}

void then_do(Etcd__Transaction *transaction, Etcd__Operation *operation)
{
    transaction->then[transaction->n_then++] = operation;
}

void otherwise_do(Etcd__Transaction *transaction, Etcd__Operation *operation)
{
    transaction->otherwise[transaction->n_otherwise++] = operation;
}

void always_do(Etcd__Transaction *transaction, Etcd__Operation *operation)
{
    then_do(transaction, operation);
    otherwise_do(transaction, operation);
}

Etcd__Operation *reading(struct arena *arena, Etcd__Range *range)
{
    Etcd__Operation *operation = NEW(arena, operation);
    operation->read = range;
    return operation;
}

Etcd__Operation *putting(struct arena *arena, const char *key, const char *value, int64_t lease)
{
    Etcd__Operation *operation = NEW(arena, operation);
    operation->put = NEW(arena, put);
    operation->put->key = arena_bytes(arena, key);
    operation->put->value = arena_bytes(arena, value);
    operation->put->lease = lease;
    return operation;
}

Etcd__Operation *erasing(struct arena *arena, const char *key)
{
    Etcd__Operation *operation = NEW(arena, operation);
    operation->erase = range_of(arena, (struct keys){key, false});
    return operation;
}

Etcd__Operation *nesting(struct arena *arena, Etcd__Transaction *transaction)
{
    Etcd__Operation *operation = NEW(arena, operation);
    operation->nested = transaction;
    return operation;
}
