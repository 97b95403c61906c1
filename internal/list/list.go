// Package list is an intrusive doubly linked list: the links live inside the
// members, so joining and leaving allocate nothing. It imports nothing from the project.
package list

import "iter"

// A Link makes its owner a member of at most one [List] at a time.
type Link[T any] struct {
	list       *List[T]
	prev, next *Link[T]
	owner      T
}

// A List keeps its members in the order they joined. The zero value is empty.
// It is not safe for concurrent use.
type List[T any] struct {
	first, last *Link[T]
	length      int
}

// Push appends owner through its link, which must not be in a list.
func (l *List[T]) Push(link *Link[T], owner T) {
	*link = Link[T]{list: l, prev: l.last, owner: owner}
	if l.last == nil {
		l.first = link
	} else {
		l.last.next = link
	}
	l.last = link
	l.length++
}

// Remove takes link out, and reports whether it was a member.
func (l *List[T]) Remove(link *Link[T]) bool {
	if link.list != l {
		return false
	}
	if link.prev == nil {
		l.first = link.next
	} else {
		link.prev.next = link.next
	}
	if link.next == nil {
		l.last = link.prev
	} else {
		link.next.prev = link.prev
	}
	*link = Link[T]{}
	l.length--
	return true
}

// Leave takes the link out of its list, if it is in one.
func (link *Link[T]) Leave() {
	if link.list != nil {
		link.list.Remove(link)
	}
}

// Pop removes and returns the oldest member.
func (l *List[T]) Pop() (owner T, ok bool) {
	if l.first == nil {
		return owner, false
	}
	owner = l.first.owner
	return owner, l.Remove(l.first)
}

// Empty reports whether the list has no members.
func (l *List[T]) Empty() bool { return l.first == nil }

// Len returns how many members the list has.
func (l *List[T]) Len() int { return l.length }

// All yields the members. The loop's body may remove the current one, and no other.
func (l *List[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for link := l.first; link != nil; {
			next := link.next
			if !yield(link.owner) {
				return
			}
			link = next
		}
	}
}

// Members returns a copy, so the list may change while the caller walks it.
func (l *List[T]) Members() []T {
	var owners []T
	for link := l.first; link != nil; link = link.next {
		owners = append(owners, link.owner)
	}
	return owners
}
