// A world plugin that advances Gazebo one simulator step for each request from engine.py.
// Both ends trade arrays of doubles over an inherited socket. When it closes, gzserver ends.

#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>

namespace
{
using ignition::math::Pose3d;
using ignition::math::Vector3d;
namespace physics = gazebo::physics;

// A request has these fields, a setpoint for each link, then an ObjectInput for each object.
enum Request { RESTART, PUSH, SETPOINTS = 4 };
// POSE is a pose (x, y, z, then a quaternion x, y, z, w), or begins with a joint's position.
enum ObjectInput { SEALED, TELEPORT, POSE, INPUT_SIZE = 9 };

struct Body
{
  physics::LinkPtr link;
  physics::JointPtr joint;  // null for a body without one
  double stiffness;
};

Pose3d PoseAt(const double * p) { return {p[0], p[1], p[2], p[6], p[3], p[4], p[5]}; }

class Lockstep : public gazebo::WorldPlugin
{
public:
  void Load(physics::WorldPtr world, sdf::ElementPtr settings) override
  {
    engine_ = world->Physics();
    engine_->GetContactManager()->SetNeverDropContacts(true);
    socket_ = settings->Get<int>("socket");
    substeps_ = settings->Get<int>("substeps");
    arm_ = world->ModelByName("arm");
    push_link_ = arm_->GetLink(settings->Get<std::string>("push_link"));
    links_ = Find(world, settings, "link");
    objects_ = Find(world, settings, "object");
    request_.resize(SETPOINTS + links_.size() + INPUT_SIZE * objects_.size());
    connection_ = gazebo::event::Events::ConnectWorldUpdateBegin(
      [this](const gazebo::common::UpdateInfo &) { BeforeSubstep(); });
  }

private:
  std::vector<Body> Find(physics::WorldPtr world, sdf::ElementPtr settings, std::string kind)
  {
    std::vector<Body> bodies;
    for (auto entry = settings->GetElement(kind); entry; entry = entry->GetNextElement(kind)) {
      const auto model = world->ModelByName(entry->Get<std::string>("model"));
      const auto name = entry->Get<std::string>("name");
      bodies.push_back(
        {model->GetLink(name), model->GetJoint(name + "_joint"), entry->Get<double>("stiffness")});
      numbers_.emplace(bodies.back().link.get(), numbers_.size());
    }
    return bodies;
  }

  void BeforeSubstep()
  {
    NoteContacts();
    if (count_ % substeps_ == 0) {
      if (count_ > 0) Reply();
      Receive();
      Arrange();
      touching_.clear();
    }
    ++count_;
    for (size_t i = 0; i < links_.size(); ++i) Spring(links_[i], request_[SETPOINTS + i]);
    for (const auto & object : objects_) Spring(object, 0.0);
    const Vector3d push(request_[PUSH], request_[PUSH + 1], request_[PUSH + 2]);
    push_link_->AddForceAtWorldPosition(push, push_link_->WorldPose().Pos());
  }

  static void Spring(const Body & body, double setpoint)
  {
    if (body.joint) body.joint->SetForce(0, body.stiffness * (setpoint - body.joint->Position(0)));
  }

  void NoteContacts()
  {
    const auto * contacts = engine_->GetContactManager();
    for (unsigned i = 0; i < contacts->GetContactCount(); ++i) {
      const auto * contact = contacts->GetContact(i);
      const auto first = contact->collision1->GetLink(), second = contact->collision2->GetLink();
      if (first->IsStatic() && second->IsStatic()) continue;
      touching_.emplace(numbers_.at(first.get()), numbers_.at(second.get()));
    }
  }

  // The seal's force, the links' joints, each object's pose and joint, then the pairs that touched.
  void Reply()
  {
    const Vector3d force = seal_ ? seal_->LinkForce(0) : Vector3d::Zero;
    std::vector<double> reply{force.X(), force.Y(), force.Z()};
    for (const auto & link : links_) reply.push_back(link.joint->Position(0));
    for (const auto & object : objects_) {
      const Pose3d pose = object.link->WorldPose();
      reply.insert(reply.end(), {
        pose.Pos().X(), pose.Pos().Y(), pose.Pos().Z(),
        pose.Rot().X(), pose.Rot().Y(), pose.Rot().Z(), pose.Rot().W(),
        object.joint ? object.joint->Position(0) : 0.0});
    }
    for (const auto & [first, second] : touching_) reply.insert(reply.end(), {first, second});
    send(socket_, reply.data(), reply.size() * sizeof(double), MSG_NOSIGNAL);
  }

  void Receive()
  {
    const ssize_t expected = request_.size() * sizeof(double);
    ssize_t received;
    do {
      received = recv(socket_, request_.data(), expected, 0);
    } while (received < 0 && errno == EINTR);
    // Gazebo's own shutdown waits for this thread, so it cannot be used from here.
    if (received != expected) _exit(received == 0 ? 0 : 1);
  }

  void Arrange()
  {
    const double * inputs = &request_[SETPOINTS + links_.size()];
    physics::LinkPtr sealed;
    for (size_t i = 0; i < objects_.size(); ++i) {
      if (inputs[INPUT_SIZE * i + SEALED]) sealed = objects_[i].link;
    }
    if (seal_ && seal_->GetChild() != sealed) {
      seal_->Detach();
      seal_->Fini();
      seal_.reset();
    }
    if (request_[RESTART]) {
      for (size_t i = 0; i < links_.size(); ++i) {
        links_[i].joint->SetPosition(0, request_[SETPOINTS + i]);
      }
      for (const auto & link : links_) link.link->ResetPhysicsStates();
    }
    for (size_t i = 0; i < objects_.size(); ++i) Teleport(objects_[i], inputs + INPUT_SIZE * i);
    if (!seal_ && sealed) {
      seal_ = engine_->CreateJoint("fixed", arm_);
      seal_->SetName("seal");
      seal_->Load(links_.back().link, sealed, Pose3d::Zero);
      seal_->Init();
      seal_->SetProvideFeedback(true);
    }
  }

  static void Teleport(const Body & object, const double * input)
  {
    if (!input[TELEPORT]) return;
    if (object.joint) {
      object.joint->SetPosition(0, input[POSE]);
    } else {
      object.link->GetModel()->SetWorldPose(PoseAt(input + POSE));
    }
    object.link->ResetPhysicsStates();
  }

  physics::PhysicsEnginePtr engine_;
  physics::ModelPtr arm_;
  physics::LinkPtr push_link_;
  physics::JointPtr seal_;
  std::vector<Body> links_, objects_;
  std::map<const physics::Link *, double> numbers_;  // the links in order, then the objects
  std::set<std::pair<double, double>> touching_;
  std::vector<double> request_;
  gazebo::event::ConnectionPtr connection_;
  int socket_ = -1;
  int substeps_ = 1;
  long count_ = 0;
};
}  // namespace

GZ_REGISTER_WORLD_PLUGIN(Lockstep)
