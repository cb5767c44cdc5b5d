; A thread takes a cell from the queue, and makes passes over it until it leaves the phase. It then
; puts the cell on the list of its next phase, and takes another. Python fills in what is in braces.
;
; Each list is a ring of `room` cells, a power of two. The queue is the `waiting` cells of the `own`
; list from the place `first` on. `tally` holds the places asked for in that queue, the most passes
; of any thread, and then for each list the number of cells that were ever put on it.
;
; A thread stops after so many `passes`, and lingers only for a few once the queue is empty, since
; other phases may have work for the idle threads. Its cell then goes to the end of its own list.

define ptx_kernel void @kernel(i64* noalias readonly %shared, i64* %given, i64* %results,
                               i64* %working, i32* %lists, i64* %tally, i64 %room, i64 %own,
                               i64 %first, i64 %waiting, i64 %passes, i64 %linger) {{
thread:
  %memory = alloca [{slots} x i64], align 8
  %cells = bitcast [{slots} x i64]* %memory to i64*
  ; These stay in memory, since the pass needs every register.
  %held.at = getelementptr i64, i64* %cells, i64 {spare}
  %made.at = getelementptr i64, i64* %held.at, i64 1
  %last.at = getelementptr i64, i64* %held.at, i64 2
  %wrap = sub i64 %room, 1
  br label %begin
begin:
  store i64 -1, i64* %held.at, align 8
  store i64 0, i64* %made.at, align 8
  store i64 %passes, i64* %last.at, align 8
  br label %turn
turn:
  %held = load i64, i64* %held.at, align 8
  %idle = icmp slt i64 %held, 0
  br i1 %idle, label %ask, label %meet
ask:
  %ticket = atomicrmw add i64* %tally, i64 1 monotonic
  %served = icmp ult i64 %ticket, %waiting
  br i1 %served, label %fetch, label %finish
fetch:
  %from.place = add i64 %first, %ticket
  %from.ring = and i64 %from.place, %wrap
  %from.list = mul i64 %own, %room
  %from.index = add i64 %from.list, %from.ring
  %from.at = getelementptr i32, i32* %lists, i64 %from.index
  %listed = load i32, i32* %from.at, align 4
  %fetch.cell = zext i32 %listed to i64
  store i64 %fetch.cell, i64* %held.at, align 8
{fetch}
  br label %meet
meet:  ; or threads that kept their cells would make the pass apart from those that took new ones
  call void @llvm.nvvm.bar.warp.sync(i32 -1)
  br label %entry
{body}
  br label %passed
passed:
  %flag.at = getelementptr i64, i64* %cells, i64 {flag}
  %flag = load i64, i64* %flag.at, align 8
  %following = select i1 {iterated}, i64 %flag, i64 0
  %before = load i64, i64* %made.at, align 8
  %made = add i64 %before, 1
  store i64 %made, i64* %made.at, align 8
  %asked = load volatile i64, i64* %tally, align 8
  %empty = icmp uge i64 %asked, %waiting
  %planned = load i64, i64* %last.at, align 8
  %soon = add i64 %before, %linger
  %sooner = icmp ult i64 %soon, %planned
  %cut = and i1 %empty, %sooner
  %last = select i1 %cut, i64 %soon, i64 %planned
  store i64 %last, i64* %last.at, align 8
  %allowed = icmp ult i64 %made, %last
  %repeats = icmp eq i64 %following, 1
  %returns = icmp eq i64 %following, %own
  %again = or i1 %repeats, %returns
  %stays = and i1 %again, %allowed
  br i1 %stays, label %carry, label %put
carry:
{carry}
  br label %turned
put:
  %put.cell = load i64, i64* %held.at, align 8
{put}
  %to = select i1 %again, i64 %own, i64 %following
  %length.index = add i64 %to, 2
  %length.at = getelementptr i64, i64* %tally, i64 %length.index
  %to.place = atomicrmw add i64* %length.at, i64 1 monotonic
  %to.ring = and i64 %to.place, %wrap
  %to.list = mul i64 %to, %room
  %to.index = add i64 %to.list, %to.ring
  %to.at = getelementptr i32, i32* %lists, i64 %to.index
  %number = trunc i64 %put.cell to i32
  store i32 %number, i32* %to.at, align 4
  store i64 -1, i64* %held.at, align 8
  br label %turned
turned:
  br i1 %allowed, label %turn, label %finish
finish:
  %all = load i64, i64* %made.at, align 8
  %most.at = getelementptr i64, i64* %tally, i64 1
  %most = atomicrmw umax i64* %most.at, i64 %all monotonic
  ret void
}}

declare void @llvm.nvvm.bar.warp.sync(i32)
{declarations}
